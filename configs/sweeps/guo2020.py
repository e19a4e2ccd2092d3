"""Guo 2020: four models within the paper's range of λ, for evaluate's --budget-bpp. We chose the values.

licjax sweep configs/sweeps/guo2020.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(name=f"weight-{weight}", config="guo_3d_context", overrides={"weight": weight})
        for weight in (10, 12, 16, 24)
    ]
