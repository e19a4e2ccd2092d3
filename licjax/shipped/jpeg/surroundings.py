"""Gathers what is known around a block of coefficients when it is coded. All of it is whole numbers."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int, Int16

from licjax.integer.fixed import ONE
from licjax.layers.lapped import dct_matrix

ZIGZAG = np.array(
    sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8))
)
"""For each coefficient in a JPEG's order, its place in the rows of the block."""
LIMIT = 2047
"""No coefficient of an 8-bit JPEG is larger, even when it is multiplied by its step."""
SKEW = 2
"""Each row of blocks is decoded this many blocks behind the row above."""
GUIDES = 2

_NEAR = (-1, 0), (0, -1), (-1, -1), (-1, 1)
_FAR = (0, -2), (0, -3), (-1, -2), (-2, -1), (-2, 0), (-2, 1), (-2, 2), (-3, 0)
_MATRIX_BITS, _STEEPEST = 12, 4


class Plane(NamedTuple):
    """One component of a JPEG. Its coefficients and steps are in zigzag order."""

    blocks: Int16[np.ndarray, "rows cols 64"]
    steps: Int16[np.ndarray, "64"]


class Surroundings(NamedTuple):
    """Coefficients are in steps, and each DC is less the mean of those above and to the left."""

    near: Int16[np.ndarray, "blocks 4 64"]
    """Above, left, above left and above right."""
    far: Int16[np.ndarray, "blocks 64"]
    """The summed magnitudes of eight blocks beyond those."""
    steps: Int16[np.ndarray, "blocks 64"]
    at_edge: Int16[np.ndarray, "blocks 2"]
    guides: Int16[np.ndarray, "blocks guides 64"]
    """The same place in earlier components, times their steps. The first component has none."""
    slopes: Int16[np.ndarray, "blocks guides"]
    """The multiple of each guide that fits the near blocks best, in fixed point."""


class Band:
    """Some rows of a component, which are coded without the other rows. Its blocks are counted by row."""

    def __init__(self, planes: Sequence[Plane], index: int, rows: slice) -> None:
        plane = planes[index]
        self.shape, self._steps = plane.blocks[rows].shape[:2], plane.steps
        self.blocks = np.pad(plane.blocks[rows].reshape(-1, 64), [(0, 1), (0, 0)])
        """The last one stays 0, and stands for the neighbours of the first."""
        self._guides = np.zeros((len(self.blocks), GUIDES * (index > 0), 64), np.int16)
        for place, earlier in enumerate(sorted({0, index - 1}) if index else ()):
            self._guides[:-1, place] = _resampled(planes[earlier], plane.blocks.shape[:2], rows)
        row, col = np.indices(self.shape).reshape(2, -1, 1)
        down, right = np.transpose(_NEAR + _FAR)
        own, width = row * self.shape[1] + col, self.shape[1]
        exists = (row + down >= 0) & (col + right >= 0) & (col + right < width)
        stand_in = np.where(row > 0, own - width, own - 1)
        self._neighbours = np.where(exists, own + down * width + right, stand_in).astype(np.int32)
        self._at_edge = (~exists[:, :2]).astype(np.int16)

    def around(self, places: Int[np.ndarray, "blocks"]) -> tuple[Surroundings, Int16[np.ndarray, "blocks"]]:
        """Returns the surroundings of these blocks, and the amount that is taken off each one's DC."""
        others = self._neighbours[places]
        blocks, level = _levelled(self.blocks.take(others, 0))
        near, far = blocks[:, : len(_NEAR)], np.abs(blocks[:, len(_NEAR) :]).sum(axis=1, dtype=np.int16)
        guides, slopes = self._guides[places], np.zeros((len(places), 0), np.int16)
        if guides.size:
            near_guides, guide_level = _levelled(self._guides.take(others[:, : len(_NEAR)], 0))
            guides[..., 0] -= guide_level
            # Sums of whole numbers, and one division, are the same on every machine.
            x, y = near_guides.astype(float), near * self._steps.astype(float)
            fitted = ONE * np.einsum("bngc,bnc->bg", x, y) / (np.einsum("bngc,bngc->bg", x, x) + 64)
            slopes = fitted.clip(-_STEEPEST * ONE, _STEEPEST * ONE).astype(np.int16)
        steps = np.broadcast_to(self._steps, far.shape)
        return Surroundings(near, far, steps, self._at_edge[places], guides, slopes), level

    def known(self, places: Int[np.ndarray, "blocks"]) -> tuple[Surroundings, Int16[np.ndarray, "blocks 64"]]:
        """Returns the surroundings of these blocks, and the values that are coded."""
        (surroundings, level), values = self.around(places), self.blocks[places]
        values[:, 0] -= level
        return surroundings, values


def _levelled(neighbours: Int16[np.ndarray, "blocks taps ... 64"]) -> tuple[np.ndarray, np.ndarray]:
    """Takes the mean DC of the first two off all, in place. Returns the neighbours and that mean."""
    level = neighbours[:, :2, ..., 0].sum(axis=1, dtype=np.int16) >> 1
    neighbours[..., 0] -= level[:, None]
    return neighbours, level


def _resampled(plane: Plane, size: tuple[int, ...], rows: slice) -> Int16[np.ndarray, "blocks 64"] | int:
    """Scales a component down to these rows of a coarser grid. One that does not divide evenly gives 0."""
    (down, spare_rows), (across, spare_cols) = map(divmod, plane.blocks.shape, size)
    if spare_rows or spare_cols:
        return 0
    blocks = plane.blocks.reshape(size[0], down, size[1], across, 64)[rows].swapaxes(1, 2)
    values = (blocks * plane.steps.astype(float)).reshape(-1, down * across * 64)
    return np.rint(values @ _averaging(down, across)).clip(-LIMIT, LIMIT).astype(np.int16)


@functools.cache
def _averaging(down: int, across: int) -> Float64[np.ndarray, "inputs 64"]:
    """Returns the matrix from down × across blocks to one. It has few bits, so its products are exact."""
    dct = dct_matrix(8)
    sides = [np.split(np.repeat(dct, n, axis=1) / n, n, axis=1) for n in (down, across)]
    parts = (np.kron(y @ dct.T, x @ dct.T)[ZIGZAG][:, ZIGZAG].T for y, x in itertools.product(*sides))
    # The offset keeps the exact halves among the entries from depending on how a cosine was rounded.
    return np.rint(np.concatenate(list(parts)) * 2**_MATRIX_BITS + 1e-6) / 2**_MATRIX_BITS
