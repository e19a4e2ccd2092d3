"""Lee 2019: nine qualities for each metric. From quality 6 the model is the hybrid one.

licjax sweep configs/sweeps/lee2019.py --data DIR --eval-data DIR
"""

from licjax.sweeps import Run


def get_runs() -> list[Run]:
    return [
        Run(
            name=f"{metric}-{quality}",
            config="lee_context" if quality <= 5 else "lee_hybrid",
            overrides={"quality": quality, "metric": metric},
        )
        for metric in ("mse", "ms_ssim")
        for quality in range(1, 10)
    ]
