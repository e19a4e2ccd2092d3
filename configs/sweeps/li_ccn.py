"""Li 2020, chapter 4: six numbers of channels for each metric.

licjax sweep configs/sweeps/li_ccn.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run, quality_grid


def get_runs() -> list[Run]:
    return quality_grid("li_ccn", range(1, 7))
