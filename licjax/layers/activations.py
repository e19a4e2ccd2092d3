"""Elementwise functions of float or fixed-point arrays."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Num

from licjax.compilation.compiler import barrier
from licjax.integer import fixed, portable

Activation = Callable[[Num[Array, "..."]], Num[Array, "..."]]

_SLOPE_BITS = 12
_EXP_RANGE = (-8.0, 5.5)  # From below one fixed-point unit to nearly the most that a layer can read.


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def lower_bound(x: Float[Array, "..."], bound: float) -> Float[Array, "..."]:
    """Returns max(x, bound). Below the bound the gradient still passes if descent would raise x."""
    return jnp.maximum(x, bound)


lower_bound.defvjp(
    lambda x, bound: (jnp.maximum(x, bound), x >= bound),
    lambda bound, above, gradient: (jnp.where(above | (gradient < 0), gradient, 0),),
)


def bounded(x: Float[Array, "..."], low: float, high: float) -> Float[Array, "..."]:
    """Clips x. Beyond either bound the gradient still passes if descent would bring x back."""
    return lower_bound(-lower_bound(-x, -high), low)


def relu(x: Num[Array, "..."]) -> Num[Array, "..."]:
    """Returns max(x, 0)."""
    return jnp.where(x > 0, x, 0)


def leaky_relu(x: Num[Array, "..."], slope: float = 0.01) -> Num[Array, "..."]:
    """Returns x above 0, and slope · x below."""
    if not fixed.is_fixed(x):
        return jnp.where(x > 0, x, slope * x)
    leaked = jnp.maximum(x, -(1 << (30 - _SLOPE_BITS))) * round(slope * (1 << _SLOPE_BITS))
    return jnp.where(x > 0, x, fixed.round_shift(leaked, _SLOPE_BITS))


def exp(x: Num[Array, "..."]) -> Num[Array, "..."]:
    """Returns exp(x), with x held within -8 and 5.5 in training as in coding."""
    return look_up(portable.exp, x, *_EXP_RANGE) if fixed.is_fixed(x) else jnp.exp(bounded(x, *_EXP_RANGE))


def sigmoid(x: Num[Array, "..."]) -> Num[Array, "..."]:
    """Returns 1 / (1 + exp(-x))."""
    return look_up(portable.sigmoid, x, -8, 8) if fixed.is_fixed(x) else jax.nn.sigmoid(x)


def softmax(x: Num[Array, "..."], axis: int = -1) -> Num[Array, "..."]:
    """Returns exp(x) over its sum along an axis. In integers its steps are 1/1024, so keep that short."""
    if not fixed.is_fixed(x):
        return jax.nn.softmax(x, axis)
    weights = softmax_weights(x - x.max(axis, keepdims=True), 15)
    return fixed.divide(weights << fixed.FRACTION_BITS, weights.sum(axis, keepdims=True))


def softmax_weights(below_top: Int32[Array, "..."], bits: int) -> Int32[Array, "..."]:
    """Returns 2**bits · exp(x), for fixed-point logits less their maximum."""
    return fixed.round_shift(look_up(_fine_exp, below_top, -15, 0), 2 * fixed.FRACTION_BITS - bits)


def _fine_exp(x: portable.Reals) -> portable.Reals:
    return portable.exp(x) * fixed.ONE


class PReLU(nn.Module):
    """A leaky ReLU with a learned slope for each index of the last `axes` axes."""

    axes: int = 1

    @nn.compact
    def __call__(self, x: Num[Array, "..."]) -> Num[Array, "..."]:
        slope = fixed.parameter(self, "slope", nn.initializers.constant(0.25), x.shape[-self.axes :])
        slope = jnp.expand_dims(slope, range(x.ndim - self.axes))
        return jnp.where(x > 0, x, gated(slope, x))


def times_power_of_two(x: Num[Array, "..."], power: int) -> Num[Array, "..."]:
    """Returns x · 2**power. In an entropy model, this stands in for a factor such as 0.5."""
    if not fixed.is_fixed(x):
        return x * 2.0**power
    return x << power if power >= 0 else fixed.round_shift(x, -power)


def round_up_to(x: Num[Array, "..."], values: portable.Reals) -> Num[Array, "..."]:
    """Returns the least of these rising values that is at least x, or else the last."""
    table = jnp.asarray(fixed.from_float(values) if fixed.is_fixed(x) else values)
    return table[jnp.searchsorted(table[:-1], barrier(x), method="scan_unrolled")]


def gated(gate: Num[Array, "..."], x: Num[Array, "..."]) -> Num[Array, "..."]:
    """Returns gate · x, with the gate held within ±8 so that a fixed-point product cannot overflow.

    In an entropy model, this stands in for the product of two arrays.
    """
    gate = jnp.clip(gate, -8 * fixed.unit(gate), 8 * fixed.unit(gate))
    if not fixed.is_fixed(x):
        return gate * x
    fraction = fixed.round_shift(gate * (x & (fixed.ONE - 1)), fixed.FRACTION_BITS)
    return gate * (x >> fixed.FRACTION_BITS) + fraction


def look_up(
    function: portable.Function, x: Int32[Array, "..."], low: float, high: float
) -> Int32[Array, "..."]:
    """Applies a portable function to a fixed-point array, by a table of its values from `low` to `high`."""
    first, last = round(low * fixed.ONE), round(high * fixed.ONE)
    return jnp.take(_table(function, first, last), x - first, mode="clip")


@functools.cache
def _table(function: portable.Function, first: int, last: int) -> Int32[np.ndarray, "entries"]:
    return fixed.from_float(function(np.arange(first, last + 1) / fixed.ONE))
