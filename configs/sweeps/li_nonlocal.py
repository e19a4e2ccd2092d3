"""Li 2020, chapter 5: seven numbers of channels for each metric.

licjax sweep configs/sweeps/li_nonlocal.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run, quality_grid


def get_runs() -> list[Run]:
    return quality_grid("li_nonlocal", range(1, 8))
