"""Parts of a model by name: to freeze them, or to start them from another run's weights."""

import dataclasses
import os
from typing import Any

from flax import traverse_util

from licjax.buckets import is_bucket, with_urls
from licjax.codec.bundle import fingerprint_of, means_shipped, predecessors, read_weights
from licjax.errors import LicjaxError
from licjax.models.model import Params


@dataclasses.dataclass(frozen=True)
class WarmStart:
    source: str
    """A workdir, a bundle, or a shipped model's name."""
    fresh: tuple[str, ...] = ()
    """The parts that keep their initial weights instead."""
    binding: bool = False
    """Whether a run that began from other weights of this source is refused, rather than resumed."""

    def describe(self) -> dict[str, Any]:
        named = means_shipped(self.source) or is_bucket(self.source)
        source = self.source if named else with_urls(os.path.realpath(self.source))
        return {"source": source, "fresh": sorted(self.fresh), "weights": fingerprint_of(self.source)}

    def apply(self, params: Params) -> Params:
        fresh = traverse_util.flatten_dict(within_parts(params, self.fresh), sep="/")
        flat = traverse_util.flatten_dict(params, sep="/")
        newest = read_weights(self.source)
        # For the class that a shipped name had in an earlier release, it means that release's weights.
        bundle = max([newest, *predecessors(newest)], key=lambda x: len(x.tensors.keys() & flat.keys()))
        stored = traverse_util.flatten_dict(bundle.params(), sep="/")
        for name in (name for name in flat if not fresh[name]):
            if name not in stored or stored[name].shape != flat[name].shape:
                raise LicjaxError(
                    f"{self.source}: it has no {name} of shape {list(flat[name].shape)}; give a model of the "
                    f"same size, or add --fresh {name.split('/')[0]}"
                )
            flat[name] = stored[name]
        return traverse_util.unflatten_dict(flat, sep="/")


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
