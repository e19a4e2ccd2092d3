"""Starts or resumes a run: checks its config and inputs against its workdir, and hands it to the loop."""

import logging
from collections.abc import Callable
from pathlib import Path
from time import monotonic

import jax.numpy as jnp

from licjax.checks.checking import check_before_training
from licjax.checks.shapes import check_shapes, own_terms
from licjax.data.boxes import GENERATED_NOTICE, Boxes
from licjax.data.marks import content_of
from licjax.errors import LicjaxError, naming
from licjax.models.capabilities import RateLevels, initial_params, optional_parts_of
from licjax.models.model import is_built_in
from licjax.training.config import Config, within_parts
from licjax.training.config_files import Request
from licjax.training.data import TrainingData
from licjax.training.deadline import fitted_to_time
from licjax.training.devices import Devices, as_on_leader, from_leader, wait_for_all_hosts
from licjax.training.extension import Plan, plan_of
from licjax.training.loop import Progress, take_steps
from licjax.training.mirror import local_workdir
from licjax.training.own_code import code_mark, code_notices, optimiser_mark, require_same_code
from licjax.training.resuming import EDITION, command_of, resumed_config
from licjax.training.run_record import VERSION, Record, described, require_same_data
from licjax.training.start import WarmStart, first_params
from licjax.training.step import StageStep, State, fresh_state
from licjax.training.workdir import Workdir
from licjax.user_code import refuse_while_defining

_log = logging.getLogger(__name__)


def train(
    recipe: Config | Request,
    place: Path | str,
    *,
    data: Path | None = None,
    validation_data: Path | None = None,
    boxes: Path | None = None,
    warm_start: WarmStart | None = None,
    extend_to: int | None = None,
    minutes: float | None = None,
    on_step: Callable[[Progress], None] | None = None,
) -> Config:
    """Trains in a folder or a bucket, and returns the config. A signal saves, and raises `Interrupted`."""
    refuse_while_defining("it starts a training")
    began, compiled = monotonic(), list[StageStep]()
    request, config = (None, recipe) if isinstance(recipe, Config) else (recipe, recipe.load())
    with local_workdir(place) as (path, send), Workdir(path, send) as workdir:
        stored, notices = workdir.record, list[str]()
        if warm_start and not stored:
            config = warm_start.fitted(config, request.overrides if request else ())
        with naming(path):
            if stored:
                if stored["minutes"] != minutes:
                    given = (
                        f"with --minutes {stored['minutes']:g}" if stored["minutes"] else "without --minutes"
                    )
                    raise LicjaxError(
                        f"this run began {given}; do the same to resume, or give another --workdir"
                    )
                if minutes:
                    config = config.with_steps(sum(stage["steps"] for stage in stored["config"]["stages"]))
                config, notices = resumed_config(config, request, stored)
            plan = plan_of(config, stored.get("extended_to", ()), workdir.step, extend_to)
        if is_own := not is_built_in(type(config.model)):
            check_shapes(config.model)
            if not stored and not (request and request.stages):
                _require_all_trained(config)
        devices, regions = Devices(config.batch_size // config.micro_batches), _regions(config, boxes)
        images = TrainingData(
            data,
            config.crop_size,
            by_area=config.crops_by_area,
            boxes=regions,
            grey=config.grey,
            validation=validation_data,
            version_1=stored.get("version") == 1,
        )
        images.say_which_fit({stage.crop_size for stage in config.stages if stage.crop_size})
        inputs: Record = {
            "folder": data and str(data.resolve()),
            "digest": images.chosen.digest,
            "content": images.chosen.content,
            "validation": bool(validation_data),
            "boxes": regions and regions.digest,
        }
        if validation_data:
            held_out = content_of(photo.path for photo in images.held_out)
            inputs["held_out"] = {"folder": str(validation_data.resolve()), "content": held_out}
        params = initial_params(config.model, config.seed)
        for parts in (config.faster, *(stage.frozen for stage in config.stages)):
            within_parts(params, parts, optional_parts_of(config.model))  # A misspelt one is refused now.

        def check_inputs() -> None:
            with naming(path):
                require_same_code(config.model, path)
                if warm_start:
                    warm_start.require_same(stored["warm_start"])
                require_same_data(stored["data"], inputs)
            for notice in notices + code_notices(config.model, stored):
                _log.warning(f"{path}: {notice}")

        if stored:
            from_leader(check_inputs)
        else:
            if is_own:
                check_before_training(config.model, params)
            params = first_params(config, params, images, warm_start)
            params = as_on_leader(params) if warm_start else params  # Its source may still be training.
            if minutes:
                config, compiled = fitted_to_time(config, params, images, devices, minutes, began)
                plan = Plan(config)
        record = stored or {
            "version": VERSION,
            "edition": EDITION,
            "command": command_of(request),
            "config": described(config),
            "minutes": minutes,
            "data": inputs,
            "warm_start": warm_start and warm_start.describe(),
            "code": code_mark(config.model),
            "optimiser": optimiser_mark(config),
        }
        workdir.claim(record, plan, [photo.mark for photo in images.photos])
        state = State(params, None, jnp.int32(0))
        if stored:
            state = workdir.restore(fresh_state(config, params, plan.config.stage_of(workdir.step)))
        take_steps(plan, workdir, devices, images, state, on_step, compiled)
    wait_for_all_hosts()
    return config


def _require_all_trained(config: Config) -> None:
    if getattr(type(config.model), "loss_weights", None) is RateLevels.loss_weights:
        name = type(config.model).__name__
        raise LicjaxError(
            f"{name} would train every level for one rate; define loss_weights, or use ManyRates"
        )
    if unused := own_terms(config.model).difference(*(stage.loss for stage in config.stages)):
        raise LicjaxError(
            f"no stage's loss has {type(config.model).__name__}'s term {min(unused)!r}; name it, as in "
            f'Stage(loss={{"rate": 1, "distortion": 1, "{min(unused)}": 1}}), or with the weight 0 to log it'
        )


def _regions(config: Config, boxes: Path | None) -> Boxes | None:
    if config.box_weight is None:
        if boxes:
            raise LicjaxError(f"{boxes}: this config takes no boxes; use li_roi, or give --config.box_weight")
        return None
    if boxes:
        return Boxes.read(boxes)
    if not config.generated_boxes:
        raise LicjaxError("this config trains on boxes; give a COCO-format file with --boxes, or try --quick")
    _log.warning(GENERATED_NOTICE)
    return Boxes()
