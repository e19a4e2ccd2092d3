"""Banks of probability tables, in the layout that tensorflow-compression reads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

PRECISION = 16
TOTAL = 1 << PRECISION
SKIP = -1
"""The row of a value that is not coded. It reads back as 0."""

MAX_GAMMA_BITS = 20
"""An escaped value lies less than 2**MAX_GAMMA_BITS outside its row."""


class Tables(NamedTuple):
    """Rows of cumulative counts. The last symbol of each row is the escape for values outside it."""

    lookup: Int[np.ndarray | Array, "entries"]
    """The rows one after another, each as [-PRECISION, 0, c1, ..., TOTAL]."""
    start: Int[np.ndarray | Array, "rows"]
    """Where each row's 0 stands in `lookup`."""
    size: Int[np.ndarray | Array, "rows"]
    """How many values each row holds, which is also the number of its escape symbol."""
    lowest: Int[np.ndarray | Array, "rows"]
    """The value that symbol 0 stands for."""


def tabulate(
    edges: Float[np.ndarray, "edges"], size: Int[np.ndarray, "rows"], lowest: Int[np.ndarray, "rows"]
) -> Tables:
    """Builds tables from a CDF's values at the `size + 1` bin edges of each row, rows concatenated.

    Every symbol gets one count, the other counts are shared in proportion to probability, and the mass
    outside the edges goes to the escape. Only correctly rounded operations are used, so equal edges give
    equal tables on every machine.
    """
    row, index = ragged_indices(size + 1)
    first = np.flatnonzero(index == 0)
    shared = np.rint((edges - edges[first][row]) * (TOTAL - size[row] - 1)).astype(np.int64)
    # Rounding error can make a computed CDF dip. The offset keeps the running maximum within a row.
    shared = np.maximum.accumulate(shared + row * TOTAL) - row * TOTAL
    start = first + 2 * np.arange(len(size)) + 1
    lookup = np.full(len(edges) + 2 * len(size), TOTAL)
    lookup[start - 1] = -PRECISION
    lookup[start[row] + index] = shared + index
    return Tables(*(np.asarray(part, np.int32) for part in (lookup, start, size, lowest)))


def ragged_indices(
    lengths: Int[np.ndarray, "rows"],
) -> tuple[Int[np.ndarray, "total"], Int[np.ndarray, "total"]]:
    """Lays rows of these lengths end to end, and returns each element's row and its index in that row."""
    row = np.repeat(np.arange(len(lengths)), lengths)
    return row, np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
