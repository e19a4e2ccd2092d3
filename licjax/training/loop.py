"""The training loop takes the steps of every stage, and saves and validates between them."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
from jaxtyping import Array, Float, Int

from licjax.errors import LicjaxError
from licjax.training.data import TrainingData
from licjax.training.devices import Devices, highest_on_any_host
from licjax.training.extension import Plan
from licjax.training.interruption import Interrupted, deferred_signals
from licjax.training.monitor import Monitor, Pace
from licjax.training.objective import Scores
from licjax.training.step import StageStep, State, make_stage_step, next_state, plateau_scale
from licjax.training.workdir import Workdir

_log = logging.getLogger(__name__)

MAX_SKIPPED = 20


class Progress(NamedTuple):
    """What `on_step` is told after each step."""

    step: int
    scores: dict[str, float]
    """The loss, bpp and PSNR of that step's batch, as far as its stage has them, and each "terms/NAME"."""
    steps: int
    """How many the whole run has."""


class _Outcome(NamedTuple):
    step: int
    skipped: Int[Array, ""]
    scores: Scores
    learning_rate: float
    plateau_scale: Float[Array, ""] | float


def take_steps(
    plan: Plan,
    workdir: Workdir,
    devices: Devices,
    images: TrainingData,
    state: State,
    on_step: Callable[[Progress], None] | None,
    compiled: Sequence[StageStep] = (),
) -> None:
    """Trains from the workdir's latest step, whose state this is, to the end of the plan."""
    config, pauses, first = plan.config, plan.pauses, workdir.step
    if first == config.steps:
        _log.info(f"{workdir.path}: this run has already finished its {first} steps; --extend-to N adds more")
        return
    if first in (plan.recipe.steps, *plan.totals):
        workdir.keep_finished_weights()
    _log.info(
        f"{workdir.path}: {f'resuming at step {first}' if first else 'starting'} on {devices.count} "
        f"{jax.default_backend()} device{'s' * (devices.count > 1)}, "
        f"with {len(images.photos)} images and {len(images.held_out)} held out"
    )
    monitor = Monitor(config, workdir.path / "tensorboard", images.validation(), first)

    def report(outcome: _Outcome) -> None:
        step, skipped = outcome.step, int(outcome.skipped)
        if not skipped:
            means = monitor.record(step, outcome.scores, outcome.learning_rate * float(outcome.plateau_scale))
            if on_step:
                on_step(Progress(step, means, config.steps))
        elif skipped == 1:
            _log.warning(f"step {step} was skipped: its loss or gradient is not finite")
        if skipped >= MAX_SKIPPED or (skipped > 1 and step == config.steps):
            raise LicjaxError(
                f"{workdir.path}: training has diverged: the {skipped} steps up to {step} were not finite; "
                "start again in another --workdir with a lower learning rate"
            )

    unread = None
    with contextlib.closing(monitor), deferred_signals() as signals:
        for state, outcome in _steps(plan, workdir, devices, images, state, monitor.pace, compiled):  # noqa: B020
            if unread:  # A step is read while the next runs, so that the device does not wait for the host.
                report(unread)
            step, unread, signal = outcome.step, outcome, 0
            saving, validating = (
                step % every == 0 or step == config.steps
                for every in (config.checkpoint_every, config.validate_every)
            )
            if devices.highest_so_far(max(signals, default=0)) or saving or validating:
                report(outcome)
                unread, signal = (
                    None,
                    highest_on_any_host(max(signals, default=0)),
                )  # All hosts stop together.
            if step in pauses:
                workdir.keep_optimiser(step, state)
            if saving or signal:
                workdir.save(step, state)
                images.say_changes()
            if signal and step < config.steps:
                raise Interrupted(f"{workdir.path}: saved at step {step}; the same command resumes", signal)
            if validating:
                monitor.validate(step, state.weights)
    if signals:  # The run is complete, but whatever was to follow it should not start.
        raise Interrupted(f"{workdir.path}: finished", signals[0])


def _steps(
    plan: Plan,
    workdir: Workdir,
    devices: Devices,
    images: TrainingData,
    state: State,
    pace: Pace,
    compiled: Sequence[StageStep],
) -> Iterator[tuple[State, _Outcome]]:
    """Takes every step that is left. A state is valid only until the next is asked for."""
    config, first = plan.config, workdir.step
    for stage, stop, ready in itertools.zip_longest(config.stages, plan.ends, compiled):
        if first >= stop:
            continue
        if first <= (start := stop - stage.steps):
            state = next_state(config, state, stage)
            if pause := plan.pause_before(start):
                state = workdir.with_kept_optimiser(pause, state)
        state = devices.replicate(state)
        train_step, begin = ready or make_stage_step(config, stage, devices.everywhere), max(first, start)
        batches = map(devices.spread, pace.timed(images.batches_of(config, stage, begin, stop)))
        batch = next(batches)
        for step in range(begin, stop):
            learning_rate = stage.learning_rate_at(step - start)
            state, scores = train_step(state, batch, step, step - start, learning_rate)
            batch = next(batches, batch)  # It travels to the device while the step runs.
            scale = plateau_scale(stage, state)
            yield state, _Outcome(step + 1, state.skipped.copy(), scores, learning_rate, scale)
