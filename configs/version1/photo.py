"""The first photo model. The shipped weights `photo1` are this recipe, run on one CPU core.

    python train.py --config configs/version1/photo.py --data DIR [--config.size=large]

"large" is the same design for a GPU. It has not been trained.
"""

import dataclasses
from typing import Literal

from licjax.shipped import Photo
from licjax.training import Config, Stage


def get_config(size: Literal["shipped", "large"] = "shipped") -> Config:
    config = Config(
        model=Photo(),
        distortion_weight=0.06,
        quantiser="round",
        optimiser="soap",
        stages=(
            Stage(steps=5000, learning_rate=4e-3, warm_up=0.015, cool_down=0.7),
            Stage(steps=1000, learning_rate=6e-4, warm_up=0.05, cool_down=0.8, effort=1),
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
        dataclasses.replace(stage, learning_rate=stage.learning_rate / 4) for stage in config.stages
    )
    large = Photo(hidden=384, context=192)
    return dataclasses.replace(config, model=large, stages=stages, batch_size=16, crop_size=256).with_steps(
        300_000
    )


def quick(config: Config) -> Config:
    return config.shrunk(Photo(hidden=32, stages=4, context=16), steps=1000)
