"""The training loop."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax

from licjax.errors import LicjaxError
from licjax.models.model import initial_params
from licjax.training.config import Config
from licjax.training.data import TrainingData
from licjax.training.interruption import Interrupted, deferred_signals
from licjax.training.monitor import Monitor
from licjax.training.step import Scores, State, fresh_state, frozen_mask, make_step
from licjax.training.workdir import Workdir

_log = logging.getLogger(__name__)

MAX_SKIPPED = 20


class Progress(NamedTuple):
    step: int
    scores: dict[str, float]
    """The loss, bpp and PSNR of that step's batch."""


class _Finished(NamedTuple):
    step: int
    state: State
    scores: Scores
    learning_rate: float


def train(
    config: Config,
    workdir: Path,
    *,
    data: Path | None = None,
    on_step: Callable[[Progress], None] = lambda progress: None,
) -> None:
    """Trains in `workdir`, or resumes the run there. On a signal, saves and raises `Interrupted`."""
    images = TrainingData(data, config.crop_size, by_area=config.crops_by_area)
    params = initial_params(config.model, config.seed)
    for stage in config.stages:
        frozen_mask(params, stage.frozen)  # A misspelt part should not surface after days.
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(contextlib.closing(Workdir(workdir, config, data, images.digest)))
        first, state = store.restore(fresh_state(config, params))
        if first == config.steps:
            _log.info(f"{workdir}: this run has already finished its {first} steps")
            return
        _log.info(
            f"{workdir}: {f'resuming at step {first}' if first else 'starting'} on {jax.default_backend()}, "
            f"with {len(images.photos)} images and {len(images.held_out)} held out"
        )
        monitor = Monitor(config, workdir / "tensorboard", images.validation(), first)
        stack.callback(monitor.close)
        signals = stack.enter_context(deferred_signals())

        for step, state, scores, learning_rate in _steps(config, images, first, state):  # noqa: B020
            if not (skipped := int(state.skipped)):
                on_step(Progress(step, monitor.record(step, scores, learning_rate)))
            elif skipped == 1:
                _log.warning(f"step {step} was skipped: its loss or gradient is not finite")
            if skipped >= MAX_SKIPPED or (skipped > 1 and step == config.steps):
                raise LicjaxError(
                    f"{workdir}: training has diverged: the {skipped} steps up to {step} were not finite; "
                    "start again in another --workdir with a lower learning rate"
                )
            if step % config.checkpoint_every == 0 or step == config.steps or signals:
                store.save(step, state)
            if not signals and (step % config.validate_every == 0 or step == config.steps):
                monitor.validate(step, state.params)
            if signals and step < config.steps:
                store.save(step, state)
                raise Interrupted(f"{workdir}: saved at step {step}; the same command resumes", signals[0])


def _steps(config: Config, images: TrainingData, first: int, state: State) -> Iterator[_Finished]:
    """Takes every step after the `first` ones. A state is valid only until the next is asked for."""
    stop = 0
    for stage in config.stages:
        start, stop = stop, stop + stage.steps
        if first >= stop:
            continue
        if first <= start:
            state = fresh_state(config, state.params)
        train_step, begin = make_step(config, stage), max(first, start)
        batches = map(jax.device_put, images.batches(config.batch_size, config.seed, begin, stop))
        batch = next(batches)
        for step in range(begin, stop):
            learning_rate = stage.learning_rate_at(step - start)
            state, scores = train_step(state, batch, step, learning_rate)
            batch = next(batches, batch)  # It travels to the device while the step runs.
            yield _Finished(step + 1, state, scores, learning_rate)
