"""Ballé 2018: the usual eight qualities for each metric.

licjax sweep configs/sweeps/balle2018.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(
            name=f"{metric}-{quality}",
            config="balle_hyperprior",
            overrides={"quality": quality, "metric": metric},
        )
        for metric in ("mse", "ms_ssim")
        for quality in range(1, 9)
    ]
