"""Giving a config's model the widths of the weights that its run starts from."""

import dataclasses
import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

import jax

from licjax.codec.bundle import Bundle
from licjax.codec.definitions import hashable
from licjax.errors import LicjaxError
from licjax.loading.catalogue import predecessors
from licjax.loading.sources import read_weights
from licjax.models.capabilities import initial_params
from licjax.models.model import Model
from licjax.records import to_json
from licjax.training.config import Config
from licjax.training.parts import WarmStart
from licjax.training.run_record import has_started, stored_record

_log = logging.getLogger(__name__)


def with_widths(
    config: Config, warm_start: WarmStart | None, workdir: Path, given: Collection[str] = ()
) -> tuple[Config, WarmStart | None]:
    """The config with those settings of the first weights without which they would not fit.

    A run that has started keeps the ones that it took. `given` are the user's overrides, which stay.
    """
    widths: dict[str, Any] = {}
    if has_started(workdir):
        widths = (stored_record(workdir).get("warm_start") or {}).get("widths", {})
        widths = {name: widths[name] for name in _open_to_change(config.model, given) if name in widths}
    elif warm_start and config.start != "trunk" and (widths := _needed(config.model, warm_start, given)):
        listed = ", ".join(f"{name}={hashable(value)}" for name, value in widths.items())
        _log.info(f"{warm_start.source}: the model takes its {listed}")
        warm_start = dataclasses.replace(warm_start, widths=widths)
    return dataclasses.replace(config, model=_changed(config.model, widths)) if widths else config, warm_start


def _needed(model: Model, warm_start: WarmStart, given: Collection[str]) -> dict[str, Any]:
    """Empty if the weights fit already, or if no settings would make them."""

    def fits(widths: dict[str, Any], *bundles: Bundle) -> bool:
        try:
            shapes = jax.eval_shape(lambda: initial_params(_changed(model, widths)))
        except LicjaxError:
            return False
        return any(not warm_start.misfit(shapes, bundle) for bundle in bundles)

    bundle = read_weights(warm_start.source)
    theirs, ours = bundle.architecture["settings"], _open_to_change(model, given)
    widths = {name: theirs[name] for name in ours if theirs.get(name, ours[name]) != ours[name]}
    widths = {name: value for name, value in widths.items() if not _removes_a_part(ours[name], value)}
    if not widths or fits({}, bundle, *predecessors(bundle)) or not fits(widths, bundle):
        return {}
    for name in list(widths):
        if fits(fewer := {key: x for key, x in widths.items() if key != name}, bundle):
            widths = fewer
    return widths


def _removes_a_part(ours: Any, theirs: Any) -> bool:
    """A width of 0 or a switch that is off, as in Lee's base model beside the hybrid, is another system."""
    return bool(ours) and not theirs


def _open_to_change(model: Model, given: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in to_json(model).items() if f"model.{name}" not in given}


def _changed(model: Model, widths: dict[str, Any]) -> Model:
    return model.clone(**{name: hashable(value) for name, value in widths.items()})
