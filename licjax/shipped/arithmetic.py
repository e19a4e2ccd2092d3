"""Small operations on float or fixed-point arrays that the shipped models share. XLA computes each once."""

import functools
from collections.abc import Iterable, Sequence
from typing import TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Num

from licjax.compilation.compiler import settled
from licjax.forms.convolution import patches
from licjax.integer import fixed
from licjax.layers import gated, times_power_of_two
from licjax.layers.canvas import clear_margin

_COMPANDING = ((1, 32), (4, 16), (16, 4), (64, 1))

_Arrays = TypeVar("_Arrays")


def concatenate(*parts: Num[Array, "*sites _"]) -> Num[Array, "*sites channels"]:
    """Along the channels."""
    return settled(jnp.concatenate(settled(parts), axis=-1))


def concatenate_rows(*parts: Num[Array, "_ lanes"]) -> Num[Array, "rows lanes"]:
    return settled(jnp.concatenate(settled(parts)))


def add(parts: Iterable[Num[Array, "*sites"]]) -> Num[Array, "*sites"]:
    return settled(functools.reduce(jnp.add, parts))


def once(x: _Arrays) -> _Arrays:
    """The same values, for a costly result that is about to be rearranged or read several times."""
    return settled(x)


def neighbours(
    x: Num[Array, "batch height width channels"], offsets: list[tuple[int, int]]
) -> Num[Array, "batch height width taps*channels"]:
    """For every position, the values at these (down, right) offsets, with zeros outside the image."""
    return patches(clear_margin(x), offsets)


def compand(x: Num[Array, "..."]) -> Num[Array, "..."]:
    """An odd function that grows like a logarithm up to ±64, and is straight between whole numbers."""
    one = fixed.unit(x)
    pieces = [weight * jnp.clip(x, -limit * one, limit * one) for limit, weight in _COMPANDING]
    return times_power_of_two(functools.reduce(jnp.add, pieces), -6)


def with_magnitudes(x: Num[Array, "*sites channels"]) -> Num[Array, "*sites 2*channels"]:
    """`compand(x)`, and its absolute value."""
    signed = settled(compand(x).ravel())
    return jnp.concatenate([part.reshape(x.shape) for part in settled((signed, jnp.abs(signed)))], axis=-1)


def normalise(x: Float[Array, "*sites channels"]) -> Float[Array, "*sites channels"]:
    """x over the root mean square of its channels. For floats only."""
    return settled(x * lax.rsqrt(jnp.mean(x * x, axis=-1, keepdims=True) + 1e-2))


def levelled(x: Num[Array, "*sites channels"]) -> Num[Array, "*sites channels"]:
    """x over the mean magnitude of its channels plus ⅛. Unlike `normalise`, it has an integer twin."""
    if not fixed.is_fixed(x):
        return settled(x * settled(1 / (jnp.abs(x).mean(axis=-1, keepdims=True) + 1 / 8)))
    x = settled(jnp.clip(x, -255 * fixed.ONE, 255 * fixed.ONE))
    size = lax.div(jnp.abs(x).sum(axis=-1, keepdims=True), jnp.int32(x.shape[-1])) + fixed.ONE // 8
    return fixed.round_shift(x * settled(lax.div(jnp.int32(fixed.ONE**2), size)), fixed.FRACTION_BITS)


def each_gated(
    gates: Sequence[Num[Array, "..."]], terms: Sequence[Num[Array, "..."]]
) -> list[Num[Array, "..."]]:
    return [gated(gate, x) for gate, x in settled(list(zip(gates, terms, strict=True)))]
