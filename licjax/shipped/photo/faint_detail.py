"""Finer steps for small faint detail on flat ground, such as stars and pale writing.

A star spreads its little energy over all 64 coefficients of a block, so each of them rounds to zero. An
average of errors hardly notices that, and so the learned map of steps lets it happen. But nothing masks such
a loss, and a person sees it at once. The encoder therefore lowers the map there until most of the detail
survives rounding. The file's format is the same.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from licjax.compilation.compiler import barrier
from licjax.entropy import Field
from licjax.layers.blocks import Planes, mirror
from licjax.shipped.arithmetic import concatenate
from licjax.shipped.photo.steps import Setting

_CELL, _REACH = 16, 3  # The side of a square of the map, and the width from which a line is not small.
_FAINTEST = 0.5  # The least height of a detail, in steps of the level.
_CONTRAST, _SMOOTHEST = 15, 0.03  # How many times it must exceed the ground's grain, and the least grain.
_SURVIVES = 0.75  # The least coefficient that does, in its own steps.
_ALLOWED_LOSS = 0.3  # The share of a square's energy that may lie in smaller ones.
_MOST_LOWERING, _LEAST_SLOPE = 8, 0.1
# The settings of qualities 30 and 48, between which this sets in. Lower ones are meant for previews.
_ONSET = (-0.7, -0.2)


def refined_maps(
    maps: Field, planes: Planes, fine: Field, setting: Setting, logs_of: Callable[[Field], Field]
) -> Field:
    """Lowers the maps of the fine coefficients where those would lose a detail.

    `planes` and `fine` are in steps of the level. `logs_of` gives the logarithms of the steps under a map.
    """
    logs = logs_of(maps)[..., None, :]
    slope = jnp.maximum(logs - logs_of(maps - 1)[..., None, :], _LEAST_SLOPE)
    energy = barrier(_in_squares(fine**2, 2))
    # How far the map must fall for each coefficient to survive.
    needed = barrier((logs - jnp.log(energy / _SURVIVES**2 + 1e-9) / 2) / slope)
    allowed = _ALLOWED_LOSS * energy.sum(axis=(3, 4))
    lowering = sum((energy * (needed > x)).sum(axis=(3, 4)) > allowed for x in range(_MOST_LOWERING))
    share = jnp.clip((setting[:, 1] - _ONSET[0]) / (_ONSET[1] - _ONSET[0]), 0, 1)
    lowering = jnp.minimum(lowering, jnp.round(_MOST_LOWERING * share)[:, None, None])
    lowering = _in_squares(barrier(lowering * _has_lone_detail(planes))[..., None], 2)[..., 0]
    return concatenate(maps[..., :1], maps[..., 1:] - lowering)


def _has_lone_detail(planes: Planes) -> Bool[Array, "batch rows cols"]:
    """Finds the squares that are flat but for dots or lines. An edge or a gradient is neither."""
    (height, width), padded = planes.shape[2:], barrier(mirror(planes, (_REACH, _REACH), (_REACH, _REACH)))

    def ridge(down: int, across: int) -> Float[Array, "batch height width"]:
        before, after = (
            planes - padded[:, :, _REACH + way * down :, _REACH + way * across :][:, :, :height, :width]
            for way in (-1, 1)
        )
        return jnp.where(before * after > 0, jnp.minimum(before**2, after**2), 0).sum(axis=1)

    squares = _in_squares(barrier(jnp.maximum(ridge(_REACH, 0), ridge(0, _REACH)))[..., None], _CELL)[..., 0]
    peak = barrier(squares.max(axis=-1))
    # A geometric mean hardly feels the detail itself. It takes in the eight squares around.
    grain = jnp.pad(barrier(jnp.log(squares + _SMOOTHEST**2).mean(axis=-1)), [(0, 0), (1, 1), (1, 1)], "edge")
    rows, cols = peak.shape[1:]
    ground = jnp.exp(sum(grain[:, y : y + rows, x : x + cols] for y in range(3) for x in range(3)) / 9)
    return peak > jnp.maximum(_CONTRAST**2 * ground, _FAINTEST**2)


def _in_squares(x: Field, side: int) -> Float[Array, "batch rows cols side*side channels"]:
    batch, height, width, _ = x.shape
    squares = x.reshape(batch, height // side, side, width // side, side, -1).swapaxes(2, 3)
    return squares.reshape(*squares.shape[:3], side * side, -1)
