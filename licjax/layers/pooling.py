"""Pools a feature map over squares, or over the whole picture even if that is run in tiles.

For the whole picture, the codec adds up what each tile's layers leave in the collection `SEEN`. It then runs
the tiles again with those as `TOTALS`, so that no seam shows. Pools in series take one such pass each.
"""

import itertools
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Num

from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.layers.canvas import clear_margin, extent, kept

SEEN, TOTALS = "seen", "totals"


class _Totals(NamedTuple):
    positions: Float[Array, "batch 1"]
    total: Float[Array, "batch channels"]
    highest: Float[Array, "batch channels"]


class Pool(nn.Module):
    """The mean or the maximum of each square of `size` positions a side, or else of the whole picture.

    In the transforms, all tiles of a large picture get the same whole. In an entropy model, each has its own.

    Example:
        ```python
        x = gated(sigmoid(Dense(x.shape[-1])(Pool()(x))), x)  # Squeeze and excitation.
        ```
    """

    size: int | None = None
    maximum: bool = False

    @nn.compact
    def __call__(
        self, x: Num[Array, "batch height width channels"]
    ) -> Num[Array, "batch rows cols channels"]:
        batch, height, width, channels = x.shape
        if self.size is None and not fixed.is_fixed(x):
            return mean_and_max(self, x)[int(self.maximum)][:, None, None]
        down, across = self.size or height, self.size or width
        if height % down or width % across:
            raise LicjaxError(
                f"squares of {self.size} do not fill a map of {width}x{height}; raise the stride"
            )
        squares = clear_margin(x, -(1 << 30) if self.maximum and not self.size else 0)
        squares = squares.reshape(batch, height // down, down, width // across, across, channels)
        if self.maximum or not fixed.is_fixed(x):
            return squares.max((2, 4)) if self.maximum else squares.mean((2, 4))
        rows, cols = (down, across) if self.size else extent((height, width)) or (height, width)
        for axis, count in ((4, cols), (2, rows)):  # One side at a time, so that no sum overflows.
            squares = fixed.divide(
                squares.sum(axis), jnp.maximum(count, 1).reshape(-1, *[1] * (squares.ndim - 2))
            )
        return squares


def mean_and_max(
    module: nn.Module, x: Float[Array, "batch height width channels"]
) -> Float[Array, "2 batch channels"]:
    inside = jnp.broadcast_to(kept(x.shape[1:3])[..., None], (*x.shape[:3], 1))
    highest = x.max((1, 2), where=inside, initial=-jnp.inf)
    totals = _Totals(inside.sum((1, 2), jnp.float32), x.sum((1, 2), where=inside), highest)
    if module.is_mutable_collection(SEEN) and not module.is_initializing():
        name = next(
            name for name in map("call {}".format, itertools.count()) if not module.has_variable(SEEN, name)
        )
        module.put_variable(SEEN, name, totals)
        totals = module.get_variable(TOTALS, name, totals)
    return jnp.stack([totals.total / totals.positions, totals.highest])


def pool_count(totals: dict[str, Any]) -> int:
    return len(jax.tree.leaves(totals)) // len(_Totals._fields)


def together(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Merges the collections that two tiles have left."""
    return jax.tree.map(
        lambda a, b: _Totals(a.positions + b.positions, a.total + b.total, jnp.maximum(a.highest, b.highest)),
        first,
        second,
        is_leaf=lambda x: isinstance(x, _Totals),
    )
