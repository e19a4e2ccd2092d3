"""Finds how many steps of a recipe fit in a given time, by timing a few of each stage."""

import itertools
import logging
from time import monotonic

import jax

from licjax.errors import LicjaxError
from licjax.models.model import Params
from licjax.training.config import Config
from licjax.training.data import TrainingData
from licjax.training.devices import Devices, from_leader
from licjax.training.step import StageStep, fresh_state, make_stage_step

_log = logging.getLogger(__name__)

_TIMED_SHARE, _MOST_TIMED_SECONDS = 0.03, 60  # Of the whole time, over all stages.
_SPARE_SHARE = 0.08  # For checkpoints and validation, and for a machine that slows down.
_UNTIMED, _FIRST_TIMED = 2, 4


def fitted_to_time(
    config: Config, params: Params, images: TrainingData, devices: Devices, minutes: float, began: float
) -> tuple[Config, list[StageStep]]:
    """Scales the stages to end `minutes` after the time `began`. Also returns their compiled steps."""
    steps = [make_stage_step(config, stage, devices.everywhere) for stage in config.stages]
    allowed = min(_TIMED_SHARE * 60 * minutes, _MOST_TIMED_SECONDS) / len(steps)
    recipe_seconds = longest_wait = 0.0
    for stage, step in zip(config.stages, steps, strict=True):
        state, started = devices.replicate(fresh_state(config, params, stage)), monotonic()
        batches = enumerate(images.batches_of(config, stage, 0, 10**7))
        for count in itertools.chain([_UNTIMED], (_FIRST_TIMED << x for x in itertools.count())):
            for index, share in itertools.islice(batches, count):
                state, _ = step(state, devices.spread(share), index, index, 0.0)
            jax.block_until_ready(state)
            seconds, started = from_leader(lambda: monotonic() - started), monotonic()  # noqa: B023
            if count == _UNTIMED:
                longest_wait = max(longest_wait, seconds)
            elif 2 * seconds > allowed:
                recipe_seconds += stage.steps * seconds / count
                break
    # Validation compiles for about as long as a step did.
    left = from_leader(lambda: (1 - _SPARE_SHARE) * 60 * minutes - (monotonic() - began) - longest_wait)
    if (total := int(config.steps * left / recipe_seconds)) < len(steps):
        raise LicjaxError(f"--minutes is {minutes:g}, which starting and compiling use up; give more")
    _log.info(f"{total:,} steps fit in {minutes:g} minutes")
    return config.with_steps(total), steps
