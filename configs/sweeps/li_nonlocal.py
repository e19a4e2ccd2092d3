"""Li 2020, chapter 5: seven numbers of channels for each metric.

licjax sweep configs/sweeps/li_nonlocal.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(
            name=f"{metric}-{quality}", config="li_nonlocal", overrides={"quality": quality, "metric": metric}
        )
        for metric in ("mse", "ms_ssim")
        for quality in range(1, 8)
    ]
