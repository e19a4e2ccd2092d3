"""The range encoder. docs/format.md defines its output.

Only the width of the interval is a serial recurrence, and that runs as a `lax.scan`. The lower end is a sum
of the scan's outputs, which NumPy and Python's long integers add up afterwards, carries included.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from licjax.coder.interval import FULL_WIDTH, narrow
from licjax.coder.tables import MAX_GAMMA_BITS, SKIP, TOTAL, Tables, ragged_indices

_CHUNK = 1 << 15  # One compilation serves every length of stream.


def encode(tables: Tables, rows: Int[np.ndarray, "count"], values: Int[np.ndarray, "count"]) -> bytes:
    coded = rows != SKIP
    lows, highs = _symbol_intervals(tables, rows[coded], values[coded])
    padding = -len(lows) % _CHUNK  # A symbol that covers everything changes nothing.
    lows = np.pad(lows, (0, padding)).astype(np.uint32).reshape(-1, _CHUNK)
    highs = np.pad(highs, (0, padding), constant_values=TOTAL).astype(np.uint32).reshape(-1, _CHUNK)
    width = FULL_WIDTH
    offsets, grew = np.zeros_like(lows), np.zeros(lows.shape, bool)
    for chunk in range(len(lows)):
        width, (offsets[chunk], grew[chunk]) = _narrow_all(width, lows[chunk], highs[chunk])
    return _shortest_number(offsets.ravel(), grew.ravel(), int(width) or 1 << 32)


def _symbol_intervals(
    tables: Tables, rows: Int[np.ndarray, "count"], values: Int[np.ndarray, "count"]
) -> tuple[Int[np.ndarray, "symbols"], Int[np.ndarray, "symbols"]]:
    """Returns the counts [low, high) of every symbol. An escape is followed by the bits of its value."""
    lookup, start, size, lowest = (np.asarray(part) for part in tables)
    symbols, escape = values - lowest[rows], size[rows]
    escaped = np.flatnonzero((symbols < 0) | (symbols >= escape))
    outside = symbols[escaped].astype(np.int64)
    symbols[escaped] = escape[escaped]
    entries = start[rows] + symbols

    distance = np.where(outside < 0, -outside, outside - escape[escaped] + 1)
    if (distance >> MAX_GAMMA_BITS).any():
        raise ValueError(f"a value lies 2**{MAX_GAMMA_BITS} or more outside its table")
    # Elias gamma and the sign together are 2·distance + sign, written in twice the distance's bit length.
    lengths = 2 * np.frexp(distance)[1]
    owner, index = ragged_indices(lengths)
    bits = (2 * distance + (outside < 0))[owner] >> (lengths[owner] - 1 - index) & 1
    after = escaped[owner] + 1
    return (
        np.insert(lookup[entries], after, bits * (TOTAL // 2)),
        np.insert(lookup[entries + 1], after, (bits + 1) * (TOTAL // 2)),
    )


@jax.jit
def _narrow_all(
    width: UInt32[Array, ""], lows: UInt32[Array, "symbols"], highs: UInt32[Array, "symbols"]
) -> tuple[UInt32[Array, ""], tuple[UInt32[Array, "symbols"], Bool[Array, "symbols"]]]:
    def step(width: Array, counts: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        offset, width, grew = narrow(width, *counts)
        return width, (offset, grew)

    return lax.scan(step, jnp.uint32(width), (lows, highs))


def _shortest_number(
    offsets: UInt32[np.ndarray, "symbols"], grew: Bool[np.ndarray, "symbols"], width: int
) -> bytes:
    shifts = int(grew.sum())
    # Offsets between two shifts stay within one interval, so their sum is below 2**32 and exact as a float.
    sums = np.bincount(np.cumsum(grew) - grew, offsets, shifts + 1).astype(np.uint32)
    upper, lower = (int.from_bytes(half.astype(">u2").tobytes()) for half in np.divmod(sums, 1 << 16))
    low = (upper << 16) + lower
    rounded = (-(-low >> bits) << bits for bits in (32, 24, 16))
    number = next(candidate for candidate in rounded if candidate < low + width)
    return number.to_bytes(4 + 2 * shifts).rstrip(b"\0")
