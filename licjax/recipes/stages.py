"""Builds the stages that the quick recipes of the hyperprior models share."""

import functools

from licjax.training import Stage

short_stage = functools.partial(Stage, warm_up=0.05, cool_down=0.5)
"""A stage with the schedule of a short run."""

prior_stage = functools.partial(short_stage, frozen=("analysis", "synthesis"), loss=("rate",))
"""A last stage for the priors alone, to be given a larger `crop_size`.

In a small crop every position of z lies on an edge, so the priors misjudge the inside of a real picture.
Without gradients for the transforms, a larger crop costs little.
"""
