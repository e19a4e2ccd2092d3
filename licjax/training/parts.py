"""Parts of a model by name: to freeze them, or to start them from another run's weights."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from flax import traverse_util

from licjax.buckets import is_bucket, with_urls
from licjax.codec.bundle import Bundle
from licjax.errors import LicjaxError
from licjax.loading.catalogue import predecessors
from licjax.loading.sources import fingerprint_of, means_shipped, read_weights
from licjax.models.model import Params


@dataclasses.dataclass(frozen=True)
class WarmStart:
    source: str
    """A workdir, a bundle, or a shipped model's name."""
    fresh: tuple[str, ...] = ()
    """The parts that keep their initial weights instead."""
    binding: bool = False
    """Whether a run that began from other weights of this source is refused, rather than resumed."""
    widths: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The model's settings that were taken from the source, so that its weights fit."""

    def describe(self) -> dict[str, Any]:
        named = means_shipped(self.source) or is_bucket(self.source)
        source = self.source if named else with_urls(os.path.realpath(self.source))
        return {
            "source": source,
            "fresh": sorted(self.fresh),
            "weights": fingerprint_of(self.source),
            "widths": dict(self.widths),
        }

    def apply(self, params: Params) -> Params:
        newest = read_weights(self.source)
        # A shipped name also stands for its released weights, if the model has their sizes.
        bundle = next((x for x in (newest, *predecessors(newest)) if not self.misfit(params, x)), newest)
        flat = traverse_util.flatten_dict(params, sep="/")
        if name := self.misfit(params, bundle):
            raise LicjaxError(
                f"{self.source}: it has no {name} of shape {list(flat[name].shape)}; give a model of the "
                f"same size, or add --fresh {name.split('/')[0]}"
            )
        stored = traverse_util.flatten_dict(bundle.params(), sep="/")
        return traverse_util.unflatten_dict(
            flat | {name: stored[name] for name in self._taken(params)}, sep="/"
        )

    def misfit(self, params: Params, bundle: Bundle) -> str | None:
        """The first of the parameters that the bundle should give, and cannot."""
        shapes = {name: x.shape for name, x in bundle.tensors.items()}
        return next((name for name, x in self._taken(params).items() if shapes.get(name) != x.shape), None)

    def _taken(self, params: Params) -> dict[str, Any]:
        fresh = traverse_util.flatten_dict(within_parts(params, self.fresh), sep="/")
        return {name: x for name, x in traverse_util.flatten_dict(params, sep="/").items() if not fresh[name]}


def within_parts(params: Params, parts: tuple[str, ...], optional: tuple[str, ...] = ()) -> Params:
    """True for each parameter that lies within one of these parts. The model may lack the `optional` ones."""
    names = list(traverse_util.flatten_dict(params, sep="/"))
    within = {part: {name for name in names if f"{name}/".startswith(f"{part}/")} for part in parts}
    for part, found in within.items():
        if not found and part not in optional:
            raise LicjaxError(f"the model has no part {part!r}; choose from {', '.join(params)}")
    return traverse_util.unflatten_dict(
        {name: any(name in found for found in within.values()) for name in names}, sep="/"
    )
