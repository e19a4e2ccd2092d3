"""The default model, which serves every rate and both tunings. The shipped weights are this recipe, on a CPU.

    python train.py --config configs/photo.py --data DIR [--config.size=large]

"large" is the same design for a GPU. It has not been trained.
"""

import dataclasses
import functools
from typing import Any, Literal, cast

from licjax.recipes.photo import PhotoStage
from licjax.shipped import Photo2
from licjax.training import Config, Stage

_STEPS = ("mapper", "entropy_model/curves")
_CONTEXT = ("entropy_model/top", "entropy_model/coarse", "entropy_model/fine")
_EYE = "eye_synthesis"
_DISTORTION = ("distortion", "visible")

_stage = functools.partial(PhotoStage, warm_up=0.02, cool_down=0.7)


def _shared(*frozen: str, **settings: Any) -> Stage:
    """Returns a stage on the levels of both tunings, with one restoration."""
    return _stage(frozen=(*frozen, _EYE), without=(_EYE,), **settings)


def _for_eye(**settings: Any) -> Stage:
    frozen = ("mapper", "entropy_model", "synthesis")
    return _stage(loss=_DISTORTION, frozen=frozen, tune="perceptual", **settings)


_SHARED = (
    _shared(*_CONTEXT, "synthesis", steps=1200, learning_rate=1e-2, loss=("steps",), crop_size=192),
    # Given the quantiser's steps, neither of the next two depends on the other.
    _shared(*_STEPS, "synthesis", steps=5000, learning_rate=6e-3, loss=("rate",), crop_size=192),
    _shared("mapper", "entropy_model", steps=6000, learning_rate=6e-3, loss=_DISTORTION),
    _shared(*_STEPS, steps=1250, learning_rate=1.5e-3, loss=("rate", *_DISTORTION), effort=2),
)
_FOR_EYE = (_for_eye(steps=5000, learning_rate=6e-3), _for_eye(steps=800, learning_rate=1.5e-3, effort=2))


def get_config(size: Literal["shipped", "large"] = "shipped") -> Config:
    config = Config(
        model=Photo2(),
        distortion_weight=0.0625,
        quantiser="round",
        optimiser="soap_by_tap",
        stages=(*_SHARED, *_FOR_EYE),
        batch_size=4,
        crop_size=160,
        crops_by_area=True,
        checkpoint_every=500,
        validate_every=1000,
    )
    if size == "shipped":
        return config
    stages = tuple(
        dataclasses.replace(x, learning_rate=cast(float, x.learning_rate) / 4, crop_size=None)
        for x in _SHARED
    )
    large = Photo2(hidden=384, context=192, eye_stages=0)
    return dataclasses.replace(config, model=large, stages=stages, batch_size=16, crop_size=256).with_steps(
        300_000
    )


def quick(config: Config) -> Config:
    return config.shrunk(Photo2(hidden=32, stages=4, eye_stages=2, context=16), steps=1400)
