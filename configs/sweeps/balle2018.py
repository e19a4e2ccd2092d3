"""Ballé 2018: the usual eight qualities for each metric.

licjax sweep configs/sweeps/balle2018.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run, quality_grid


def get_runs() -> list[Run]:
    return quality_grid("balle_hyperprior", range(1, 9))
