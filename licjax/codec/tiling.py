"""Cuts an image into tiles, and fits those to the few array shapes that get compiled."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int32, Shaped

from licjax.layers.canvas import Canvas
from licjax.models import Model
from licjax.models.capabilities import OneCanvas, at_level

# In eighths of the longest side of a tile, smallest first.
_CANVASES = ((1, 1), (2, 2), (1, 8), (8, 1), (4, 4), (4, 6), (6, 4), (6, 8), (8, 6), (8, 8))
_REPEAT_EDGE = functools.partial(np.pad, mode="edge")

Grid = Shaped[np.ndarray, "rows cols channels"]
"""Pixels or a latent. Its `cell` is the side, in pixels, of the square that one element stands for."""
Batch = Shaped[np.ndarray, "1 rows cols channels"]


class Span(NamedTuple):
    """What a tile reads along one axis, and the part within that whose results are kept, in pixels."""

    start: int
    keep_start: int
    keep_stop: int
    stop: int


class Placement(NamedTuple):
    """Tells a compiled program where a tile lies on its canvas, as `Canvas` does, and its rate level."""

    filled: Int32[np.ndarray, "2"]
    window: Int32[np.ndarray, "2 2"]
    level: Int32[np.ndarray, "1"]

    @contextlib.contextmanager
    def running(self, model: Model, canvas: tuple[int, ...]) -> Iterator[Model]:
        """Gives the model at this level. Inside, its layers see only the tile."""
        with Canvas(canvas, jnp.asarray(self.filled), jnp.asarray(self.window)).use():
            yield at_level(model, self.level)


@dataclasses.dataclass(frozen=True)
class Tile:
    rows: Span
    cols: Span
    canvas: tuple[int, int]

    def placement(self, level: int) -> Placement:
        spans = self.rows, self.cols
        filled = [x.stop - x.start for x in spans]
        window = [[x.keep_start - x.start, x.keep_stop - x.start] for x in spans]
        return Placement(*(np.array(x, np.int32) for x in (filled, window, [level])))

    def view(self, grid: Grid, cell: int = 1) -> Grid:
        return grid[tuple(slice(span.start // cell, span.stop // cell) for span in (self.rows, self.cols))]

    def on_canvas(self, grid: Grid, cell: int = 1, extend: Callable[..., Grid] = _REPEAT_EDGE) -> Batch:
        """Returns this tile's part of the grid as a batch of one, extended to the canvas."""
        part = self.view(grid, cell)
        spare = [(0, side // cell - size) for side, size in zip(self.canvas, part.shape, strict=False)]
        return extend(part, [*spare, (0, 0)])[None]

    def paste(self, result: Batch, grid: Grid, cell: int = 1) -> None:
        """Copies the kept part of a result on the canvas into the grid, as far as the grid reaches."""
        spans = self.rows, self.cols
        top, left = ((span.keep_start - span.start) // cell for span in spans)
        target = grid[tuple(slice(span.keep_start // cell, span.keep_stop // cell) for span in spans)]
        target[...] = result[0, top : top + target.shape[0], left : left + target.shape[1]]


def padded(length: int, stride: int) -> int:
    return -(-length // stride) * stride


def transform_tiles(model: Model, height: int, width: int) -> Iterator[Tile]:
    return _tiles(height, width, model, model.tile, model.margin)


def entropy_tiles(model: Model, height: int, width: int) -> Iterator[Tile]:
    """Cuts for entropy coding. Where these cuts fall is part of the file format; the canvas is not."""
    return _tiles(height, width, model, model.entropy_tile or model.tile, 0)


def _tiles(height: int, width: int, model: Model, side: int, margin: int) -> Iterator[Tile]:
    """Yields tiles of nearly equal size, row by row, that overlap by twice `margin` and share one canvas."""
    stride, canvases = model.stride, _CANVASES[-1:] if isinstance(model, OneCanvas) else _CANVASES
    spans = [_cut(padded(length, stride), stride, side, margin) for length in (height, width)]
    needed = [max(span.stop - span.start for span in axis) for axis in spans]
    shapes = (tuple(padded(side * part // 8, stride) for part in parts) for parts in canvases)
    rows, cols = next(shape for shape in shapes if shape[0] >= needed[0] and shape[1] >= needed[1])
    return (Tile(down, across, (rows, cols)) for down, across in itertools.product(*spans))


def _cut(length: int, stride: int, side: int, margin: int) -> list[Span]:
    if length <= side:
        return [Span(0, 0, length, length)]
    inner = length - 2 * margin
    count = -(-inner // (side - 2 * margin))
    cuts = [margin + inner // stride * index // count * stride for index in range(1, count)]
    return [
        Span(max(start - margin, 0), start, stop, min(stop + margin, length))
        for start, stop in itertools.pairwise([0, *cuts, length])
    ]
