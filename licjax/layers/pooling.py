"""Takes the mean and the maximum of a feature map over the whole picture, even if that is run in tiles.

The codec first runs every tile with the collection `TOTALS` mutable, and adds up what the layers leave there.
It then runs the tiles again with those totals, so that all get the same values and no seam shows.
"""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from licjax.layers.canvas import kept

TOTALS = "totals"


class _Totals(NamedTuple):
    positions: Float[Array, "batch 1"]
    total: Float[Array, "batch channels"]
    highest: Float[Array, "batch channels"]


def mean_and_max(
    module: nn.Module, x: Float[Array, "batch height width channels"]
) -> Float[Array, "2 batch channels"]:
    if module.has_variable(TOTALS, "pooled"):
        totals: _Totals = module.get_variable(TOTALS, "pooled")
    else:
        inside = jnp.broadcast_to(kept(x.shape[1:3])[..., None], (*x.shape[:3], 1))
        totals = _Totals(
            inside.sum((1, 2), jnp.float32),
            x.sum((1, 2), where=inside),
            x.max((1, 2), where=inside, initial=-jnp.inf),
        )
        if module.is_mutable_collection(TOTALS) and not module.is_initializing():
            module.put_variable(TOTALS, "pooled", totals)
    return jnp.stack([totals.total / totals.positions, totals.highest])


def together(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Merges the collections that two tiles have left."""
    return jax.tree.map(
        lambda a, b: _Totals(a.positions + b.positions, a.total + b.total, jnp.maximum(a.highest, b.highest)),
        first,
        second,
        is_leaf=lambda x: isinstance(x, _Totals),
    )
