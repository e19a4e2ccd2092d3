"""Minnen 2018: the usual eight qualities for each metric.

licjax sweep configs/sweeps/minnen2018.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run, quality_grid


def get_runs() -> list[Run]:
    return quality_grid("minnen_joint", range(1, 9))
