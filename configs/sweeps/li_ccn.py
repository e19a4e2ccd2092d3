"""Li 2020, chapter 4: six numbers of channels for each metric.

licjax sweep configs/sweeps/li_ccn.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(name=f"{metric}-{quality}", config="li_ccn", overrides={"quality": quality, "metric": metric})
        for metric in ("mse", "ms_ssim")
        for quality in range(1, 7)
    ]
