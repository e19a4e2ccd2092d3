"""Cuts blocks out of a picture on a shifted grid, and puts them back."""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Num

from licjax.compilation.compiler import barrier, on_cpu
from licjax.layers.blocks import Shift

Bordered = Num[Array, "batch height width channels"]
"""A picture with a border of one block, or of more below and to its right."""
_Blocks = Num[Array, "batch rows cols size*size*channels"]

_SIDE = 11  # In blocks. What a stage makes of such a square fits a processor's cache, and six span a tile.


def quickest_patch(whole: tuple[int, int]) -> tuple[int, int]:
    """Returns the shape of the patches in which to work through a grid. An accelerator takes it whole."""
    return (_SIDE, _SIDE) if on_cpu() else whole


class Patch(NamedTuple):
    """Some rows and columns of the blocks of a grid."""

    shift: Shift | Int[Array, "2"]
    shape: tuple[int, ...]
    first: tuple[Int[Array, ""], Int[Array, ""]] | None = None
    """Its first row and column, for a small patch in a loop, which needs no gradient."""

    def halved(self) -> Self:
        """Returns the same patch for a picture of half the resolution."""
        shift: Any = (self.shift[0] + 1) // 2, (self.shift[1] + 1) // 2
        return self._replace(shift=shift)

    def cut(self, x: Bordered, size: int) -> _Blocks:
        """Returns its blocks. With the channels last, each row of a block is copied in one piece."""
        (batch, _, _, channels), (rows, cols) = x.shape, self.shape
        x = barrier(lax.dynamic_slice(x, self._corner(size), (batch, rows * size, cols * size, channels)))
        return self._swapped(x.reshape(batch, rows, size, cols, -1)).reshape(batch, rows, cols, -1)

    def pasted(self, blocks: _Blocks, size: int, onto: Bordered) -> Bordered:
        """Undoes `cut`."""
        batch, rows, cols, _ = blocks.shape
        x = self._swapped(barrier(blocks).reshape(batch, rows, cols, size, -1))
        x = x.reshape(batch, rows * size, cols * size, -1)
        return lax.dynamic_update_slice(onto, x, self._corner(size))

    def of(self, field: Num[Array, "batch _ _ channels"]) -> Num[Array, "batch rows cols channels"]:
        """Returns its part of an array that has an entry for each block of the grid."""
        corner = [jnp.uint32(x) for x in (0, *(self.first or (0, 0)), 0)]
        return barrier(lax.dynamic_slice(field, corner, (len(field), *self.shape, field.shape[3])))

    def _corner(self, size: int) -> list[Array]:
        first: Any = self.first or (0, 0)
        top, left = ((first[axis] + 1) * size - self.shift[axis] for axis in (0, 1))
        return [jnp.uint32(x) for x in (0, top, left, 0)]

    def _swapped(self, x: Num[Array, "batch rows a b run"]) -> Num[Array, "batch rows*b*a*run"]:
        if self.first is None:
            return barrier(x.swapaxes(2, 3)).reshape(len(x), -1)
        # XLA leaves a transposition to each loop that reads it. A gather runs once, but has a slow gradient.
        places = np.arange(math.prod(x.shape[1:4]), dtype=np.uint32).reshape(x.shape[1:4])
        order = places.swapaxes(1, 2).ravel()
        runs = x.reshape(len(x), -1, x.shape[-1]).at[:, order].get(mode="promise_in_bounds")
        return barrier(runs).reshape(len(x), -1)
