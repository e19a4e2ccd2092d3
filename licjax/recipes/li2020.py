"""The stages that chapters 4 and 5 of Li 2020 share."""

import dataclasses
from typing import Any

from licjax.models import Model
from licjax.training.config import THIRDS, Config, Stage

_EPOCH = 160_000  # 640,000 crops in batches of 4.
_CODEC = ("analysis", "quantiser", "synthesis")


def ccn_stages(*, on_plateaus: bool = False) -> tuple[Stage, ...]:
    """The transforms, the mixture, both together, and last the model that writes files.

    The learning rate falls on plateaus, as in the thesis, or else at fixed steps, as in version 1 workdirs.
    """
    falls: dict[str, Any] = (
        {"plateau_drops": 2, "plateau_window": _EPOCH // 16} if on_plateaus else {"drops": THIRDS}
    )
    return (
        Stage(steps=_EPOCH, learning_rate=1e-4, loss=("distortion", "quantisation")),
        Stage(steps=_EPOCH, learning_rate=1e-4, frozen=_CODEC, loss=("mixture_rate",)),
        Stage(
            steps=6 * _EPOCH,
            learning_rate=1e-5,
            loss=("mixture_rate", "distortion", "quantisation"),
            **falls,
        ),
        Stage(steps=2 * _EPOCH, learning_rate=1e-4, frozen=_CODEC, loss=("rate",), **falls),
    )


def ccn_quick_start(config: Config, learning_rate: float, *steps: int) -> Config:
    """The entropy models begin further from their goal than the transforms, and learn faster."""
    # Fast centres would undo the offsets between the channels that share a coefficient.
    model = config.model.clone(centre_speed=0.1, revive_centres=False)
    config = dataclasses.replace(config, model=model).with_quick_start(
        learning_rate=learning_rate, faster=("synthesis", "mixture")
    )
    # The start stands for the encoder's pre-training, so that stage is left to the decoder.
    config = config.with_stage(0, frozen=("analysis", "quantiser", "mixture", "entropy_model"))
    config = config.with_stage(2, frozen=("entropy_model",))
    config = config.with_stage(1, learning_rate=5 * learning_rate, frozen=(*_CODEC, "entropy_model"))
    config = config.with_stage(3, learning_rate=20 * learning_rate, frozen=(*_CODEC, "mixture"))
    return config.with_stage_steps(*steps)


def quick_ccn(config: Config, model: Model) -> Config:
    """The small form of version 1 workdirs. After so short a warm-up, every stage needs the full rate."""
    level = dataclasses.replace(
        config, stages=tuple(dataclasses.replace(stage, learning_rate=1.0) for stage in config.stages)
    )
    return level.shrunk(model, crop_size=96).with_stage_steps(400, 100, 400, 400)


def with_slow_encoder(config: Config) -> Config:
    """The quick start of a model with a map, in which only the synthesis learns fast.

    A straight-through gradient draws each code towards its threshold. Without a rate term to hold them, a
    fast encoder's codes turn to noise, the map spends its budget on that, and the picture gets worse.
    """
    config = config.with_quick_start(learning_rate=1e-5, faster=("synthesis",))
    return dataclasses.replace(config, faster_by=40.0)
