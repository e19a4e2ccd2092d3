"""Running an image on a larger array, so that one compilation serves many sizes.

Inside `Canvas.use()`, every spatial layer treats what lies beyond the image as its zero padding. The part
of a result that lies on the image is then what an array of the image's own size would have given.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped


class Canvas(NamedTuple):
    shape: tuple[int, int]
    """The array's height and width, in pixels."""
    filled: Int[Array, "2 *batch"]
    """The height and width of the image in its top left corner, for all of the batch or for each member."""
    window: Int[Array, "2 2"] | None = None
    """Of a tile that overlaps others: the first and the end of its own rows, and of its own columns."""

    @contextlib.contextmanager
    def use(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: contextvars.ContextVar[Canvas | None] = contextvars.ContextVar("canvas", default=None)


def extent(grid: tuple[int, ...]) -> tuple[Int[Array, "*batch"], Int[Array, "*batch"]] | None:
    """The height and width of the image in a feature map of size `grid`, or None if there is no canvas."""
    if (canvas := _current.get()) is None:
        return None
    return canvas.filled[0] * grid[0] // canvas.shape[0], canvas.filled[1] * grid[1] // canvas.shape[1]


def on_image(
    rows: Int[Array, "#batch *#sites"], cols: Int[Array, "#batch *#sites"], grid: tuple[int, ...]
) -> Bool[Array, "#batch *sites"]:
    """Which of these positions lie on the image, in a feature map whose height and width are `grid`."""
    height, width = (jnp.reshape(side, (-1, *[1] * (rows.ndim - 1))) for side in extent(grid) or grid)
    return (rows >= 0) & (cols >= 0) & (rows < height) & (cols < width)


def kept(grid: tuple[int, ...]) -> Bool[Array, "#batch height width"]:
    """Which positions of a feature map lie on the image and belong to no other tile."""
    rows, cols, canvas = (
        jnp.arange(grid[0])[None, :, None],
        jnp.arange(grid[1])[None, None, :],
        _current.get(),
    )
    inside = on_image(rows, cols, grid)
    if canvas is not None and canvas.window is not None:
        for places, (first, end), size, side in zip(
            (rows, cols), canvas.window, grid, canvas.shape, strict=True
        ):
            inside &= (places >= first * size // side) & (places < end * size // side)
    return inside


def clear_margin(
    x: Shaped[Array, "batch height width ..."], fill: int = 0
) -> Shaped[Array, "batch height width ..."]:
    """Sets what lies beyond the image to `fill`."""
    if _current.get() is None:
        return x
    height, width = x.shape[1:3]
    inside = on_image(jnp.arange(height)[None, :, None], jnp.arange(width)[None, None, :], (height, width))
    return jnp.where(inside.reshape(-1, height, width, *[1] * (x.ndim - 3)), x, fill)
