"""A function of each site's channels, on a map too large for the processor's cache."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jaxtyping import Array, Float

from licjax.compilation.compiler import on_cpu

_LARGE = 1 << 21  # Values.
_PIECE = 2048  # Sites.

_Sites = Float[Array, "*sites channels"]


def sitewise(function: Callable[..., _Sites], x: _Sites, *weights: Array) -> _Sites:
    """`function(x, *weights)`. A CPU overwrites x piece by piece, which needs no further maps in memory."""
    piece = math.gcd(x.size // x.shape[-1], _PIECE)
    if not on_cpu() or x.size < _LARGE or 8 * piece < _PIECE:
        return function(x, *weights)
    return _in_pieces(function, piece, x, *weights)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _in_pieces(function: Callable[..., _Sites], piece: int, x: _Sites, *weights: Array) -> _Sites:
    def replace(index: Array, pieces: Array) -> Array:
        old = lax.dynamic_index_in_dim(pieces, index, keepdims=False)
        return lax.dynamic_update_index_in_dim(pieces, function(old, *weights), index, 0)

    pieces = x.reshape(-1, piece, x.shape[-1])
    return lax.fori_loop(0, len(pieces), replace, pieces).reshape(x.shape)


@_in_pieces.defjvp
def _whole(function: Callable[..., _Sites], piece: int, values: Any, tangents: Any) -> Any:
    return jax.jvp(function, values, tangents)
