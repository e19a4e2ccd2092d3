"""What the quick forms of the hyperprior models share."""

import dataclasses

from licjax.training import Config, Stage


def with_prior_stage(config: Config, steps: int, crop_size: int) -> Config:
    """A last stage for the priors alone, on larger crops.

    In a small crop every position of z lies on an edge, so the priors misjudge the inside of a real picture.
    Without gradients for the transforms, a larger crop costs little.
    """
    stage = Stage(
        steps=steps, learning_rate=1, frozen=("analysis", "synthesis"), loss=("rate",), crop_size=crop_size
    )
    return dataclasses.replace(
        config, stages=(*config.stages, stage.shortened(config.stages[-1].learning_rate))
    )
