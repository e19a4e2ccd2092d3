"""Applies a function of each site's channels to a map that is too large for the processor's cache."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from licjax.compilation.compiler import on_cpu

_LARGE = 1 << 21  # Values.
_PIECE = 2048  # Sites.

_Sites = Float[Array, "*sites channels"]


def sitewise(function: Callable[..., _Sites], x: _Sites, *weights: Array) -> _Sites:
    """Returns `function(x, *weights)`. A CPU overwrites x piece by piece, which needs no further maps."""
    piece = math.gcd(x.size // x.shape[-1], _PIECE)
    if not on_cpu() or x.size < _LARGE or 8 * piece < _PIECE:
        return function(x, *weights)
    return _in_pieces(function, piece, x, *weights)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _in_pieces(function: Callable[..., _Sites], piece: int, x: _Sites, *weights: Array) -> _Sites:
    def replace(index: Array, pieces: Array) -> Array:
        old = lax.dynamic_index_in_dim(pieces, index, keepdims=False)
        return lax.dynamic_update_index_in_dim(pieces, function(old, *weights), index, 0)

    pieces = x.reshape(-1, piece, x.shape[-1])
    return lax.fori_loop(0, len(pieces), replace, pieces).reshape(x.shape)


def _backward(
    function: Callable[..., _Sites], piece: int, inputs: tuple[Array, ...], gradient: _Sites
) -> tuple[Array, ...]:
    """Computes each piece again, which is quicker than keeping what the function made on its way."""
    x, weights = inputs[0].reshape(-1, piece, gradient.shape[-1]), inputs[1:]

    def replace(index: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        given, old = (lax.dynamic_index_in_dim(part, index, keepdims=False) for part in (x, carry[0]))
        new, *more = jax.vjp(function, given, *weights)[1](old)
        return lax.dynamic_update_index_in_dim(carry[0], new, index, 0), *map(jnp.add, carry[1:], more)

    start = gradient.reshape(x.shape), *map(jnp.zeros_like, weights)
    pieces, *of_weights = lax.fori_loop(0, len(x), replace, start)
    return pieces.reshape(gradient.shape), *of_weights


_in_pieces.defvjp(lambda function, piece, *inputs: (_in_pieces(function, piece, *inputs), inputs), _backward)
