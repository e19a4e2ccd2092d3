"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import Guo2020
from licjax.training import Config, Stage

_CODEC = ("analysis", "synthesis", "hyper_analysis", "entropy_model")


def get_config(weight: float = 16.0) -> Config:
    return Config(
        model=Guo2020(),
        distortion_weight=weight,
        metric="ms_ssim",
        stages=(
            Stage(steps=600_000, learning_rate=1e-4, drops=(0.5,), without=("post_filter",)),
            Stage(steps=600_000, learning_rate=1e-4, drops=(0.5,), frozen=_CODEC, loss=("distortion",)),
            Stage(steps=600_000, learning_rate=1e-4, drops=(0.5,), random_padding=20),
        ),
    )


def quick(config: Config) -> Config:
    return config.shrunk(Guo2020(hidden=12, latent=24, grdn=(1, 2, 2, 8)), steps=900, batch_size=2)
