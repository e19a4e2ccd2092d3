"""Li 2020, chapter 4: the full and the light lossless model.

licjax sweep configs/sweeps/li_ccn_lossless.py --data DIR --eval-data DIR --against png,jpeg2000
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [Run(name=form, config="li_ccn_lossless", overrides={"form": form}) for form in ("full", "light")]
