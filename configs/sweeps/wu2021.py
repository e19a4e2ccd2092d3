"""Wu 2021: the four lowest of the usual qualities. The paper gives no λ.

licjax sweep configs/sweeps/wu2021.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(name=f"quality-{quality}", config="wu_dual_hyperprior", overrides={"quality": quality})
        for quality in range(1, 5)
    ]
