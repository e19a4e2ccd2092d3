"""Zhao 2021: the paper's five λ.

licjax sweep configs/sweeps/zhao2021.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(name=f"quality-{quality}", config="zhao_blockwise", overrides={"quality": quality})
        for quality in range(1, 6)
    ]
