"""Sets the weights that a run begins with: by the config's `start`, and from another model's weights."""

import dataclasses
import functools
import logging
import os
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from flax import traverse_util

from licjax.buckets import is_bucket
from licjax.codec.bundle import Bundle
from licjax.codec.definitions import BUILT_IN, hashable
from licjax.errors import LicjaxError, naming
from licjax.loading.sources import fingerprint_of, means_shipped, predecessors, read_weights
from licjax.models import LiCCN, LiContentWeighted, LiTCAE
from licjax.models.capabilities import initial_params
from licjax.models.model import Params
from licjax.quickstart import starts
from licjax.quickstart.sample import Sample
from licjax.quickstart.trunk import trunk_of, with_first_codes
from licjax.records import to_json
from licjax.training.config import Config, within_parts
from licjax.training.qualities import WEIGHT_FOR
from licjax.training.run_record import Record

if TYPE_CHECKING:  # Grain takes long to import, and a sweep's own process does not need it.
    from licjax.training.data import Batch, TrainingData

_log = logging.getLogger(__name__)

STARTABLE = "startable"
"""Among the widths that a run has taken, it says that the model also took the form of a quick start."""

_SAMPLE_PIXELS = 1 << 21


@dataclasses.dataclass
class WarmStart:
    """Another model's weights, from which a run starts."""

    source: str
    """A workdir, a bundle, or a shipped model's name."""
    fresh: tuple[str, ...] = ()
    """The parts that keep their initial weights instead."""
    strict: bool = False
    """For a sweep: the model takes no widths, and the run is refused once the source has other weights."""
    widths: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The settings that `fitted` has taken from the source."""

    @functools.cached_property
    def bundle(self) -> Bundle:
        """It is read once, since its source may still be training."""
        return read_weights(self.source)

    def fitted(self, config: Config, given: Collection[str] = ()) -> Config:
        """Gives the model the settings of the source that shape its weights, but none that are `given`."""
        if self.strict or config.start == "trunk":
            return config

        def shapes(widths: dict[str, Any]) -> Params | None:
            try:
                return jax.eval_shape(lambda: initial_params(with_widths(config, widths).model))
            except LicjaxError:
                return None

        def fits(widths: dict[str, Any], *bundles: Bundle) -> bool:
            params = shapes(widths)
            return params is not None and any(not self._misfit(params, bundle) for bundle in bundles)

        theirs, ours = self.bundle.architecture["settings"], open_settings(config, given)
        widths = {name: theirs[name] for name in ours if theirs.get(name, ours[name]) != ours[name]}
        # A width of 0 or a switch that is off, as in Lee's base model beside the hybrid, is another system.
        widths = {name: value for name, value in widths.items() if value or not ours[name]}
        if fits({}, self.bundle, *predecessors(self.bundle)) or not fits(widths, self.bundle):
            widths = {}
        whole = shapes(widths) if widths else None
        for name in list(widths):
            params = shapes(fewer := {key: x for key, x in widths.items() if key != name})
            if params and whole and self._taken(params) == self._taken(whole):
                widths = fewer
        if widths:
            listed = ", ".join(f"{name}={hashable(value)}" for name, value in widths.items())
            _log.info(f"{self.source}: the model takes its {listed}")
        # Without the signed codes or the shortcut of their start, the weights would mean something else.
        begun = self.bundle.definition == BUILT_IN and "model.signed_codes" not in given
        if begun and (source := self.bundle.model) == starts.startable(source):
            widths |= {STARTABLE: True} if starts.startable(config.model) != config.model else {}
        self.widths = widths
        return with_widths(config, widths)

    def apply(self, params: Params) -> Params:
        """Replaces all but the fresh parts. A shipped name also stands for the weights that it replaced."""
        bundles = (self.bundle, *predecessors(self.bundle))
        bundle = next((x for x in bundles if not self._misfit(params, x)), self.bundle)
        flat, stored = (traverse_util.flatten_dict(x, sep="/") for x in (params, bundle.params()))
        if name := self._misfit(params, bundle):
            raise LicjaxError(
                f"{self.source}: it has no {name} of shape {list(flat[name].shape)}; give a model of the "
                f"same size, or add --fresh {name.split('/')[0]}"
            )
        taken = self._taken(params)
        parts = {name.split("/")[0] for name in taken}
        if any("/shortcut/" in x and x.split("/")[0] in parts for x in stored.keys() - flat.keys()):
            raise LicjaxError(
                f"{self.source}: its weights rest on a shortcut that this model lacks; give other weights, "
                "or train that run on with --extend-to"
            )
        return traverse_util.unflatten_dict(flat | {name: stored[name] for name in taken}, sep="/")

    def describe(self) -> Record:
        """Returns what run.json keeps of it."""
        weights = self.bundle.fingerprint.hex()
        return {"source": self._place, "fresh": sorted(self.fresh), "weights": weights, "widths": self.widths}

    def require_same(self, old: Record | None) -> None:
        """Refuses to resume a run that began from something else. The source may have moved, or be gone."""
        before, now = old and old.get("weights"), fingerprint_of(self.source)
        is_same = bool(now) and before == now
        if not old or old["fresh"] != sorted(self.fresh) or not (is_same or old["source"] == self._place):
            raise LicjaxError(
                "this run began from other weights; leave out --init-from to resume, "
                "or give another --workdir"
            )
        if before and now and not is_same:
            cause = f"the weights of {self.source} have changed since this run began from them"
            if self.strict:
                raise LicjaxError(f"{cause}; remove this folder to train it again")
            _log.warning(f"{cause}; it goes on from its own")

    @property
    def _place(self) -> str:
        is_named = means_shipped(self.source) or is_bucket(self.source)
        return self.source if is_named else os.path.realpath(self.source)

    def _misfit(self, params: Params, bundle: Bundle) -> str | None:
        """Returns the first parameter that the bundle should give, and cannot."""
        stored, taken = bundle.tensors, self._taken(params)
        return next((x for x in taken if x not in stored or stored[x].shape != taken[x].shape), None)

    def _taken(self, params: Params) -> Params:
        """Returns, flat, all but the fresh parts. Steering starts anew if the source trained without it."""
        unsteered = not any(name.startswith("steering/") for name in self.bundle.tensors)
        fresh = within_parts(params, (*self.fresh, *["steering"] * unsteered), optional=("steering",))
        return {x: y for x, y in traverse_util.flatten_dict(params, sep="/").items() if x not in fresh}


def open_settings(config: Config, given: Collection[str]) -> dict[str, Any]:
    """Returns the model's settings that are not among the user's overrides."""
    return {name: value for name, value in to_json(config.model).items() if f"model.{name}" not in given}


def with_widths(config: Config, widths: dict[str, Any]) -> Config:
    model = starts.startable(config.model) if STARTABLE in widths else config.model
    model = model.clone(**{name: hashable(value) for name, value in widths.items() if name != STARTABLE})
    return dataclasses.replace(config, model=model)


def first_params(
    config: Config, params: Params, images: "TrainingData", warm_start: WarmStart | None
) -> Params:
    """Changes freshly drawn `params` by the config's start, and then by the weights of `warm_start`."""
    if config.start != "random":
        crops = next(images.batches(sample_size(config), config.seed, 0, 1))
        if config.start == "transform":
            params = started(config, params, crops)
        elif warm_start:
            return started(config, params, crops, trunk=warm_start.bundle)
        else:
            raise LicjaxError("start=trunk takes other weights' transforms; give --init-from lee_context")
    return warm_start.apply(params) if warm_start else params


def sample_size(config: Config) -> int:
    """Returns the number of crops that a start is fitted to."""
    return max(_SAMPLE_PIXELS // config.crop_size**2, 1) if config.crop_size > 64 else 512


def started(config: Config, params: Params, crops: "Batch", trunk: Bundle | None = None) -> Params:
    """Changes freshly drawn `params` so that the model codes these crops."""
    if trunk and isinstance(config.model, LiCCN | LiContentWeighted | LiTCAE):
        return with_first_codes(config.model, params, trunk)
    weight = config.distortion_weight / WEIGHT_FOR[config.metric]
    sample = Sample.of(crops[..., :3] / np.float32(255), weight)
    if trunk:
        with naming(trunk.path):
            sample = sample._replace(trunk=trunk_of(trunk, sample))
    return starts.started(config.model, params, sample)
