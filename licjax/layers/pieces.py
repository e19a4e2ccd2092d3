"""Bounds the memory of a layer by working in pieces, as large as the device calls for."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from licjax.compilation.compiler import on_cpu


def piece_size(*, cpu: int, accelerator: int) -> int:
    """Chooses a piece's size. An accelerator has the memory for far more, and needs as much to be busy."""
    return cpu if on_cpu() else accelerator


def map_needed(function: Callable[[Array], Any], pieces: Array, needed: Bool[Array, "pieces"]) -> Array:
    """Gives a number for each row of each piece. A CPU skips the pieces that are not needed."""

    @jax.checkpoint
    def one(inputs: tuple[Array, Bool[Array, ""]]) -> Array:
        piece, is_needed = inputs
        return (
            lax.cond(is_needed, function, lambda x: jnp.zeros_like(x[:, 0]), piece)
            if on_cpu()
            else function(piece)
        )

    return lax.map(one, (pieces, needed))
