"""Small operations on float or fixed-point arrays that the shipped models share, behind `barrier`s."""

import functools
from collections.abc import Iterable, Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Num

from licjax.compilation.compiler import barrier
from licjax.entropy import Features, Field
from licjax.integer import fixed
from licjax.layers import clear_margin, gated, times_power_of_two
from licjax.ops.convolution import patches

_COMPANDING = ((1, 32), (4, 16), (16, 4), (64, 1))


def concatenate(*parts: Num[Array, "*sites _"]) -> Num[Array, "*sites channels"]:
    """Joins arrays along their last axis."""
    return barrier(jnp.concatenate(barrier(parts), axis=-1))


def concatenate_rows(*parts: Num[Array, "_ lanes"]) -> Num[Array, "rows lanes"]:
    return barrier(jnp.concatenate(barrier(parts)))


def add(parts: Iterable[Num[Array, "*sites"]]) -> Num[Array, "*sites"]:
    return barrier(functools.reduce(jnp.add, parts))


def neighbours(x: Field, offsets: list[tuple[int, int]]) -> Num[Array, "batch height width taps*channels"]:
    """Gathers the values at these (down, right) offsets from each position, with zeros outside the image."""
    return patches(clear_margin(x), offsets)


def compand(x: Num[Array, "..."]) -> Num[Array, "..."]:
    """Squashes x by an odd function that grows like a logarithm up to ±64, in straight pieces."""
    one = fixed.unit(x)
    pieces = [weight * jnp.clip(x, -limit * one, limit * one) for limit, weight in _COMPANDING]
    return times_power_of_two(functools.reduce(jnp.add, pieces), -6)


def with_magnitudes(x: Num[Array, "*sites channels"]) -> Num[Array, "*sites 2*channels"]:
    """Returns `compand(x)` beside its absolute value."""
    signed = barrier(compand(x).ravel())
    return jnp.concatenate([part.reshape(x.shape) for part in barrier((signed, jnp.abs(signed)))], axis=-1)


def normalise(x: Float[Array, "*sites channels"]) -> Float[Array, "*sites channels"]:
    """Divides x by the root mean square of its channels. It is for floats only."""
    return barrier(x * lax.rsqrt(jnp.mean(x * x, axis=-1, keepdims=True) + 1e-2))


def mean_normalised(x: Num[Array, "*sites channels"]) -> Num[Array, "*sites channels"]:
    """Divides x by the mean magnitude of its channels plus ⅛. Unlike `normalise`, it has an integer twin."""
    if not fixed.is_fixed(x):
        return barrier(x * barrier(1 / (jnp.abs(x).mean(axis=-1, keepdims=True) + 1 / 8)))
    x = barrier(jnp.clip(x, -255 * fixed.ONE, 255 * fixed.ONE))
    size = lax.div(jnp.abs(x).sum(axis=-1, keepdims=True), jnp.int32(x.shape[-1])) + fixed.ONE // 8
    return fixed.round_shift(x * barrier(lax.div(jnp.int32(fixed.ONE**2), size)), fixed.FRACTION_BITS)


def each_gated(gates: Sequence[Features], terms: Sequence[Features]) -> list[Features]:
    return [gated(gate, x) for gate, x in barrier(list(zip(gates, terms, strict=True)))]
