"""Lee 2019: nine qualities for each metric. From quality 6 the model is the hybrid one.

licjax sweep configs/sweeps/lee2019.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run, quality_grid


def get_runs() -> list[Run]:
    return quality_grid("lee_context", range(1, 6)) + quality_grid("lee_hybrid", range(6, 10))
