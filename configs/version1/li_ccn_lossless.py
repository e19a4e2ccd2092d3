"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from typing import Literal

from licjax.models import LiBitPlanes
from licjax.training import Config, Stage
from licjax.training.config import THIRDS


def get_config(form: Literal["full", "light"] = "full") -> Config:
    light = LiBitPlanes(context_blocks=3, kernel_size=3, block=128, entropy_tile=512)
    return Config(
        model=LiBitPlanes() if form == "full" else light,
        crop_size=128,
        stages=(Stage(steps=960_000, learning_rate=1e-4, drops=THIRDS, loss=("rate",)),),
    )


def quick(config: Config) -> Config:
    return config.shrunk(
        LiBitPlanes(context_blocks=3, kernel_size=3, context_depth=1, block=128), steps=1500, crop_size=32
    )
