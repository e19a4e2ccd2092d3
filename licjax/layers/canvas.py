"""Runs an image on a larger array, its canvas, so that one compilation serves many sizes.

Inside `Canvas.use()`, every spatial layer treats what lies beyond the image as its zero padding. The part
of a result that lies on the image is then what an array of the image's own size would have given.
"""

import contextlib
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped

from licjax.compilation.scoped import Scoped

_Map = Shaped[Array, "batch height width ..."]


class Canvas(NamedTuple):
    shape: tuple[int, ...]
    """The array's height and width, in pixels."""
    filled: Int[Array, "2 *batch"]
    """The height and width of the image in its top left corner, for all of the batch or for each member."""
    window: Int[Array, "2 2"] | None = None
    """Of a tile that overlaps others: the first and the end of its own rows, and of its own columns."""

    def use(self) -> contextlib.AbstractContextManager[None]:
        return _current(self)


_current = Scoped[Canvas | None](None)


def extent(grid: tuple[int, ...]) -> tuple[Int[Array, "*batch"], Int[Array, "*batch"]] | None:
    """Returns the height and width of the image in a feature map of size `grid`, or None without a canvas."""
    if (canvas := _current.get()) is None:
        return None
    return canvas.filled[0] * grid[0] // canvas.shape[0], canvas.filled[1] * grid[1] // canvas.shape[1]


def on_image(
    rows: Int[Array, "#batch *#sites"], cols: Int[Array, "#batch *#sites"], grid: tuple[int, ...]
) -> Bool[Array, "#batch *sites"]:
    """Marks the positions that lie on the image, in a feature map whose height and width are `grid`."""
    height, width = (jnp.reshape(side, (-1, *[1] * (rows.ndim - 1))) for side in extent(grid) or grid)
    return (rows >= 0) & (cols >= 0) & (rows < height) & (cols < width)


def kept(grid: tuple[int, ...]) -> Bool[Array, "#batch height width"]:
    """Marks the positions of a feature map that lie on the image and belong to no other tile."""
    rows, cols = _positions(grid)
    inside, canvas = on_image(rows, cols, grid), _current.get()
    if canvas is not None and canvas.window is not None:
        for axis, places in enumerate((rows, cols)):
            first, end = (edge * grid[axis] // canvas.shape[axis] for edge in canvas.window[axis])
            inside &= (places >= first) & (places < end)
    return inside


def clear_margin(x: _Map, fill: int = 0) -> _Map:
    """Sets what lies beyond the image to `fill`."""
    if _current.get() is None:
        return x
    grid = x.shape[1:3]
    return jnp.where(on_image(*_positions(grid), grid).reshape(-1, *grid, *[1] * (x.ndim - 3)), x, fill)


def _positions(grid: tuple[int, ...]) -> tuple[Int[Array, "1 height 1"], Int[Array, "1 1 width"]]:
    return jnp.arange(grid[0])[None, :, None], jnp.arange(grid[1])[None, None, :]
