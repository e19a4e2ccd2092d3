"""The default model, which serves every rate and both tunings. The shipped weights are this recipe, on a CPU.

    python train.py --config configs/photo.py --data DIR [--config.size=large]

"large" is the same design for a GPU. It has not been trained.
"""

import dataclasses
import functools
from typing import Literal

from licjax.models import Photo2
from licjax.training import Config, Stage

_STEPS = ("mapper", "entropy_model/curves")
_CONTEXT = ("entropy_model/top", "entropy_model/coarse", "entropy_model/fine")


def get_config(size: Literal["shipped", "large"] = "shipped") -> Config:
    stage = functools.partial(Stage, warm_up=0.02, cool_down=0.7)
    distortion = ("distortion", "visible")
    config = Config(
        model=Photo2(),
        distortion_weight=0.0625,
        quantiser="round",
        optimiser="soap_by_tap",
        stages=(
            stage(
                steps=1200,
                learning_rate=1e-2,
                loss=("steps",),
                frozen=(*_CONTEXT, "synthesis"),
                crop_size=192,
            ),
            # Given the quantiser's steps, neither of the next two depends on the other.
            stage(
                steps=5000, learning_rate=6e-3, loss=("rate",), frozen=(*_STEPS, "synthesis"), crop_size=192
            ),
            stage(steps=6000, learning_rate=6e-3, loss=distortion, frozen=("mapper", "entropy_model")),
            stage(steps=1250, learning_rate=1.5e-3, loss=("rate", *distortion), frozen=_STEPS, effort=2),
        ),
        batch_size=4,
        crop_size=160,
        crops_by_area=True,
        checkpoint_every=500,
        validate_every=1000,
    )
    if size == "shipped":
        return config
    stages = tuple(
        dataclasses.replace(x, learning_rate=x.learning_rate / 4, crop_size=None) for x in config.stages
    )
    large = Photo2(hidden=384, context=192)
    return dataclasses.replace(config, model=large, stages=stages, batch_size=16, crop_size=256).with_steps(
        300_000
    )


def quick(config: Config) -> Config:
    return config.shrunk(Photo2(hidden=32, stages=4, context=16), steps=1000)
