"""Two small models at two rates each. It shows the whole path in minutes on two cores, and little else.

licjax sweep configs/sweeps/quick.py --workdir runs/sweep
"""

from licjax.sweeps import Run

_SMALL = {"model.hidden": 16, "model.latent": 24, "crop_size": 64}


def get_runs() -> list[Run]:
    return [
        Run(
            name=f"{config}-{quality}",
            config=config,
            overrides=_SMALL | {"quality": quality},
            quick=True,
            steps=1000,
            curve=config,
        )
        for config in ("balle_hyperprior", "minnen_joint")
        for quality in (1, 4)
    ]
