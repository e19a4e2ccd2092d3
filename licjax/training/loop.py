"""The training loop."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from licjax.checks.shapes import check_shapes
from licjax.data.boxes import GENERATED_NOTICE, Boxes
from licjax.data.photos import Photos
from licjax.errors import LicjaxError
from licjax.locks import locked
from licjax.models.capabilities import initial_params, optional_parts_of
from licjax.models.model import is_built_in
from licjax.training.config import Config
from licjax.training.data import TrainingData
from licjax.training.devices import Devices, as_on_leader, from_leader, highest_on_any_host
from licjax.training.extension import Plan, plan_of
from licjax.training.interruption import Interrupted, deferred_signals
from licjax.training.monitor import Monitor
from licjax.training.objective import Scores
from licjax.training.pace import Pace
from licjax.training.parts import WarmStart, within_parts
from licjax.training.run_record import has_started, is_version_1
from licjax.training.start import first_params
from licjax.training.step import State, fresh_state, make_stage_step, plateau_scale
from licjax.training.workdir import Inputs, Workdir
from licjax.user_code import refuse_while_defining

_log = logging.getLogger(__name__)

MAX_SKIPPED = 20


class Progress(NamedTuple):
    """What `on_step` is told after each step."""

    step: int
    scores: dict[str, float]
    """The loss, bpp and PSNR of that step's batch, as far as its stage has them."""


class _Outcome(NamedTuple):
    step: int
    skipped: Int[Array, ""]
    scores: Scores
    learning_rate: float
    plateau_scale: Float[Array, ""] | float


def train(
    config: Config,
    workdir: Path,
    *,
    data: Path | None = None,
    validation_data: Path | None = None,
    boxes: Path | None = None,
    warm_start: WarmStart | None = None,
    extend_to: int | None = None,
    on_step: Callable[[Progress], None] = lambda progress: None,
) -> Photos:
    """Trains in `workdir`, or resumes the run there. On a signal, saves and raises `Interrupted`."""
    refuse_while_defining("it starts a training")
    plan = plan_of(config, workdir, extend_to)
    config = plan.config
    if not is_built_in(type(config.model)):
        check_shapes(config.model)
    devices, regions = Devices(config.batch_size // config.micro_batches), _regions(config, boxes)
    images = TrainingData(
        data,
        config.crop_size,
        by_area=config.crops_by_area,
        boxes=regions,
        grey=config.grey,
        validation=validation_data,
        whole_folder=is_version_1(workdir),
    )
    crops = {
        stage.crop_size: images.fitting_crop(stage.crop_size) for stage in config.stages if stage.crop_size
    }
    params = initial_params(config.model, config.seed)
    for parts in (config.faster, *(stage.frozen for stage in config.stages)):
        # A misspelt part should not surface after days.
        within_parts(params, parts, optional_parts_of(config.model))
    if not has_started(workdir):
        params = first_params(config, params, images, warm_start)
        params = as_on_leader(params) if warm_start else params  # Its source may still be training.
    with contextlib.ExitStack() as stack:
        busy = "another training is using it; give another --workdir"
        from_leader(lambda: stack.enter_context(locked(workdir / ".training.lock", busy=busy)))
        store = Workdir(workdir, plan, Inputs(data, images.chosen, validation_data, regions, warm_start))
        stack.callback(store.close)
        first, state = store.latest_step, State(params, None, jnp.int32(0))
        if first:
            state = store.restore(fresh_state(config, params, config.stage_of(first)))
        if first == config.steps:
            _log.info(f"{workdir}: this run has already finished its {first} steps; --extend-to N adds more")
            return images.chosen
        if first in (plan.recipe.steps, *plan.totals):
            store.keep_finished_weights()
        _log.info(
            f"{workdir}: {f'resuming at step {first}' if first else 'starting'} on {devices.count} "
            f"{jax.default_backend()} device{'s' * (devices.count > 1)}, "
            f"with {len(images.photos)} images and {len(images.held_out)} held out"
        )
        pace = Pace(config.batch_size)
        monitor = Monitor(config, workdir / "tensorboard", images.validation(), first, pace)
        stack.callback(monitor.close)
        signals = stack.enter_context(deferred_signals())

        def report(outcome: _Outcome) -> None:
            step, skipped = outcome.step, int(outcome.skipped)
            if not skipped:
                learning_rate = outcome.learning_rate * float(outcome.plateau_scale)
                on_step(Progress(step, monitor.record(step, outcome.scores, learning_rate)))
            elif skipped == 1:
                _log.warning(f"step {step} was skipped: its loss or gradient is not finite")
            if skipped >= MAX_SKIPPED or (skipped > 1 and step == config.steps):
                raise LicjaxError(
                    f"{workdir}: training has diverged: the {skipped} steps up to {step} were not finite; "
                    "start again in another --workdir with a lower learning rate"
                )

        unread, pauses = None, plan.pauses
        for state, outcome in _steps(plan, store, devices, images, crops, state, pace):  # noqa: B020
            # A step is read while the next runs, so that the device does not wait for the host.
            if unread:
                report(unread)
            step, unread = outcome.step, outcome
            saving, validating = (
                step % every == 0 or step == config.steps
                for every in (config.checkpoint_every, config.validate_every)
            )
            # All hosts must save the same step.
            signal = 0
            if devices.highest_so_far(max(signals, default=0)) or saving or validating:
                report(outcome)
                unread, signal = None, highest_on_any_host(max(signals, default=0))
            if step in pauses:
                store.keep_optimiser(step, state)
            if saving or signal:
                store.save(step, state)
                images.say_changes()
            if signal and step < config.steps:
                raise Interrupted(f"{workdir}: saved at step {step}; the same command resumes", signal)
            if validating:
                monitor.validate(step, state.params)
        if signals:  # The run is complete, but whatever was to follow it should not start.
            raise Interrupted(f"{workdir}: finished", signals[0])
    return images.chosen


def _regions(config: Config, boxes: Path | None) -> Boxes | None:
    if config.box_weight is None:
        if boxes:
            raise LicjaxError(
                f"{boxes}: this config trains without boxes; use li_roi, or give --config.box_weight"
            )
        return None
    if boxes:
        return Boxes.read(boxes)
    if not config.generated_boxes:
        raise LicjaxError("this config trains on boxes; give a COCO-format file with --boxes, or try --quick")
    _log.warning(GENERATED_NOTICE)
    return Boxes()


def _steps(
    plan: Plan,
    store: Workdir,
    devices: Devices,
    images: TrainingData,
    crops: dict[int, int],
    state: State,
    pace: Pace,
) -> Iterator[tuple[State, _Outcome]]:
    """Takes every step that is left. A state is valid only until the next is asked for."""
    config, first, stop = plan.config, store.latest_step, 0
    for stage in config.stages:
        start, stop = stop, stop + stage.steps
        if first >= stop:
            continue
        if first <= start:
            state = fresh_state(config, jax.device_get(state.params), stage)
            if pause := plan.pause_before(start):
                state = store.with_kept_optimiser(pause, state)
        state = devices.replicate(state)
        train_step, begin = make_stage_step(config, stage, start, devices.everywhere), max(first, start)
        share, crop = (jax.process_index(), jax.process_count()), stage.crop_size and crops[stage.crop_size]
        shares = images.batches(config.batch_size, config.seed, begin, stop, *share, crop, config.examples)
        batches = map(devices.spread, pace.timed(shares))
        batch = next(batches)
        for step in range(begin, stop):
            learning_rate = stage.learning_rate_at(step - start)
            state, scores = train_step(state, batch, step, learning_rate)
            batch = next(batches, batch)  # It travels to the device while the step runs.
            scale = plateau_scale(stage, state)
            yield state, _Outcome(step + 1, state.skipped.copy(), scores, learning_rate, scale)
