"""The stages that chapters 4 and 5 of Li 2020 share."""

import dataclasses

from licjax.models import Model
from licjax.training.config import THIRDS, Config, Stage

_EPOCH = 160_000  # 640,000 crops in batches of 4.
_CODEC = ("analysis", "quantiser", "synthesis")


def ccn_stages() -> tuple[Stage, ...]:
    """The transforms, the mixture, both together, and last the model that writes files."""
    return (
        Stage(steps=_EPOCH, learning_rate=1e-4, loss=("distortion", "quantisation")),
        Stage(steps=_EPOCH, learning_rate=1e-4, frozen=_CODEC, loss=("mixture_rate",)),
        Stage(
            steps=6 * _EPOCH,
            learning_rate=1e-5,
            drops=THIRDS,
            loss=("mixture_rate", "distortion", "quantisation"),
        ),
        Stage(steps=2 * _EPOCH, learning_rate=1e-4, drops=THIRDS, frozen=_CODEC, loss=("rate",)),
    )


def quick_ccn(config: Config, model: Model) -> Config:
    """Its warm-up is so short that the joint stage needs the full learning rate too."""
    level = dataclasses.replace(
        config, stages=tuple(dataclasses.replace(stage, learning_rate=1.0) for stage in config.stages)
    )
    return level.shrunk(model, crop_size=96).with_stage_steps(400, 100, 400, 400)
