"""Predicts each coefficient of a JPEG's block from the blocks around it and from its own earlier ones.

A block's coefficients come in groups. For each, a few linear forecasts carry the edges of the neighbours and
the known coefficients onward. A network reads magnitudes alone, as a picture and its negative are equally
likely, and gives each forecast a weight, and each coefficient the scale of a logistic.
"""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Num

from licjax.entropy import Logistic
from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.layers import Dense, Quantise, Quantised, exp, gated, times_power_of_two
from licjax.models.capabilities import LosslessCoding
from licjax.models.model import Images
from licjax.shipped.jpeg.surroundings import LIMIT, Surroundings

GROUPS, SLOTS = 16, 4
"""Group g holds the coefficients g, g + 16, g + 32 and g + 48, which say little of each other."""
_UNIT_BITS = 7  # Linear forecasts count in 128 levels, so that 128 inputs of ±1024 fit `small_inputs`.
_EDGES = 64
_BOUND = 4  # Of hidden values, which lets 256 of them fit.

Values = Num[Array, "blocks slots"]
Resolve = Callable[[Any, Logistic, Any], tuple[Any, Values, Any]]
"""From a state, a group's distribution and its given values, to the next state, values and result."""


def _dense(features: int, gain: float = 1.0) -> Dense:
    return Dense(features, gain=gain, small_inputs=True)


def _relu(x: Num[Array, "..."]) -> Num[Array, "..."]:
    return jnp.clip(x, 0, _BOUND * fixed.unit(x))


def _joined(*parts: Num[Array, "blocks ..."]) -> Num[Array, "blocks features"]:
    return jnp.concatenate([x.reshape(len(x), -1) for x in parts], axis=1)


@jax.custom_jvp
def _size(x: Num[Array, "..."]) -> Num[Array, "..."]:
    """Returns about log2(1 + 4·|x|) / 4, by reading a float's exponent and mantissa as one number."""
    bits = lax.bitcast_convert_type((fixed.unit(x) + 4 * jnp.abs(x)).astype(jnp.float32), jnp.int32)
    return (bits - (137 << 23)) >> 15 if fixed.is_fixed(x) else (bits - (127 << 23)) * 2.0**-25


_size.defjvps(lambda change, _, x: change * jnp.sign(x) / (np.log(2) * (1 + 4 * jnp.abs(x))))


def _in_levels(x: Num[Array, "..."], steps: Int[Array, "..."]) -> Num[Array, "..."]:
    most = 2 ** (10 - _UNIT_BITS) * fixed.unit(x)
    return jnp.clip(times_power_of_two(x, -_UNIT_BITS) * steps, -most, most)


def _in_steps(x: Num[Array, "..."], steps: Int[Array, "..."]) -> Num[Array, "..."]:
    steps = jnp.broadcast_to(steps, x.shape)
    return lax.div(x, steps) if fixed.is_fixed(x) else x / steps


def _by_group(x: Num[Array, "blocks *kinds 64"]) -> Num[Array, "groups blocks *kinds slots"]:
    return jnp.moveaxis(x.reshape(*x.shape[:-1], SLOTS, GROUPS), -1, 0)


class _Group(nn.Module):
    width: int
    forecasts: int
    resolve: Resolve

    @nn.compact
    def __call__(self, carry: Any, inputs: Any) -> tuple[Any, Any]:
        (state, memory, levels, sizes, misses), (start, steps, around, guided, given) = carry, inputs
        most = LIMIT * fixed.unit(memory)
        linear = _dense(self.forecasts * SLOTS, 0.3)(levels).reshape(len(levels), -1, SLOTS)
        linear = jnp.clip(times_power_of_two(linear, _UNIT_BITS), -most, most)
        forecasts = _in_steps(jnp.concatenate([linear, guided], axis=1), steps[:, None])
        hidden = _relu(_dense(self.width)(_joined(memory, sizes, misses, around, _size(forecasts))))
        ends = self.width, self.width + forecasts[0].size
        change, weights, scale = jnp.split(_dense(ends[1] + SLOTS, 0.3)(hidden), ends, axis=1)
        mean = jnp.clip(gated(weights.reshape(forecasts.shape), forecasts).sum(axis=1), -most, most)
        state, values, result = self.resolve(state, Logistic(mean, exp(times_power_of_two(scale, 1))), given)

        values = jnp.clip(values, -2 * LIMIT, 2 * LIMIT) * fixed.unit(memory)
        bound = _BOUND * fixed.unit(memory)
        memory = jnp.clip(memory + change, -bound, bound)
        levels = lax.dynamic_update_slice_in_dim(levels, _in_levels(values, steps), start, axis=1)
        sizes = lax.dynamic_update_slice_in_dim(sizes, _size(values), start, axis=1)
        misses = _size(values[:, None] - jnp.concatenate([forecasts, mean[:, None]], axis=1))
        return (state, memory, levels, sizes, misses), result


class BlockPredictor(nn.Module):
    """Runs through the groups of some blocks. `one` is 1.0 in training, and `fixed.ONE` in coding."""

    width: int
    forecasts: int

    @nn.compact
    def __call__(
        self, around: Surroundings, one: float, resolve: Resolve, state: Any, values: Array | None
    ) -> tuple[Any, Any]:
        """Returns the last state, and the results of `resolve` by group."""
        kind = jnp.int32 if isinstance(one, int) else jnp.float32
        steps, slopes = jnp.int32(around.steps), jnp.asarray(around.slopes, kind)
        near, far, at_edge, guides = (
            x.astype(kind) * one for x in (around.near, around.far, around.at_edge, around.guides)
        )
        levels, bound = _in_levels(near, steps[:, None]), 2 ** (10 - _UNIT_BITS) * one
        edges = sum(_dense(_EDGES, 0.5)(_joined(x)) for x in jnp.split(levels, 2, axis=1))
        edges = jnp.clip(edges, -bound, bound)
        corners = jnp.abs(near[:, 2:]).sum(axis=1, keepdims=True)
        beyond = jnp.stack([times_power_of_two(far, -2), times_power_of_two(steps * one, -2)], axis=1)
        sizes = _size(
            jnp.concatenate([near[:, :2], corners, beyond, _in_steps(guides, steps[:, None])], axis=1)
        )
        edge_sizes = _size(times_power_of_two(edges, _UNIT_BITS - 2))
        parts = _joined(sizes[:, :3], edge_sizes), _joined(sizes[:, 3:])
        hidden = _relu(sum(_dense(2 * self.width, 0.7)(x) for x in parts) + _dense(2 * self.width)(at_edge))
        memory = jnp.clip(_dense(self.width)(hidden), -_BOUND * one, _BOUND * one)

        slopes = slopes if fixed.is_fixed(slopes) else slopes / fixed.ONE
        guided = jnp.concatenate([guides, gated(slopes[..., None], guides)], axis=1)
        blank = jnp.zeros((len(near), 64), near.dtype)
        misses = jnp.zeros((len(near), self.forecasts + guided.shape[1] + 1, SLOTS), near.dtype)
        carry = state, memory, _joined(blank, edges), blank, misses
        by_group = jax.tree.map(_by_group, (steps, sizes, guided, values))
        inputs = np.arange(GROUPS) * SLOTS, *by_group
        groups = nn.scan(_Group, variable_axes={"params": 0, fixed.INTEGERS: 0}, split_rngs={"params": True})
        (state, *_), results = groups(self.width, self.forecasts, resolve, name="groups")(carry, inputs)
        return state, results


class _Predictors(nn.Module):
    luma: tuple[int, int]
    chroma: tuple[int, int]

    @nn.compact
    def __call__(self, around: Surroundings, *arguments: Any) -> tuple[Any, Any]:
        name = "chroma" if around.guides.shape[1] else "luma"
        return BlockPredictor(*getattr(self, name), name=name)(around, *arguments)


class Jpeg(LosslessCoding):
    """Codes the coefficients of JPEG files, and no pixels."""

    luma: tuple[int, int] = (64, 6)
    """The width of the first component's network, and its number of linear forecasts."""
    chroma: tuple[int, int] = (32, 2)
    """The same for every other component."""

    def setup(self) -> None:
        self.entropy_model = _Predictors(self.luma, self.chroma)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        raise LicjaxError("the model jpeg codes JPEG files only; give --lossless instead of naming it")
