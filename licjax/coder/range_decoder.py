"""The range decoder, as loops that run inside a jitted scan. Every loop is bounded whatever the input."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt16, UInt32

from licjax.coder.interval import FULL_WIDTH, WORD_BITS, narrow, share
from licjax.coder.tables import MAX_GAMMA_BITS, SKIP, TOTAL, Tables

_HALF = np.uint32(TOTAL // 2)
_RUN_BITS = 6
_RUN = 1 << _RUN_BITS

_Words = UInt16[Array, "capacity"]


class Cursor(NamedTuple):
    offset: UInt32[Array, ""]
    """The coded number less the interval's lower end; always below `width`."""
    width: UInt32[Array, ""]
    position: Int[Array, ""]
    """The next word to read."""


class State(NamedTuple):
    words: _Words
    """The stream. Its last word is 0 and is read again and again once the others are used up."""
    cursor: Cursor


def start(words: _Words) -> State:
    first, second = words[:2].astype(jnp.uint32)
    return State(words, Cursor(first << WORD_BITS | second, jnp.asarray(FULL_WIDTH), jnp.int32(2)))


def read(state: State, tables: Tables, rows: Int[Array, "count"]) -> tuple[State, Int[Array, "count"]]:
    """Reads one value for each row."""
    # XLA compiles these loops into one function only while they stay small; `make bench` shows if not.
    words, (zero_low, zero_high) = state.words, _counts_of_zero(tables)
    padded = jnp.pad(rows.astype(jnp.int32), (0, -len(rows) % _RUN), constant_values=SKIP)
    # Spare lanes and decided sites come in long runs, which are passed over.
    stops = jnp.where(padded == SKIP, 0, jnp.arange(1, len(padded) + 1)).reshape(-1, _RUN).max(axis=1)

    def read_value(loop: tuple[Array, Cursor, Array]) -> tuple[Array, Cursor, Array]:
        index, cursor, values = loop
        row = _item(padded, index)
        # Most values are 0 and need no new word, which takes no search to find.
        moved, width, grew = narrow(cursor.width, _item(zero_low, row + 1), _item(zero_high, row + 1))
        offset = cursor.offset - moved
        cursor, value = lax.cond(
            ~grew & (offset <= width - 1) & (_item(zero_high, row + 1) > 0),
            lambda: (Cursor(offset, width, cursor.position), jnp.int32(0)),
            lambda: _search(words, cursor, tables, row),
        )
        values = lax.dynamic_update_index_in_dim(values, value, index, 0, allow_negative_indices=False)
        last = index + 1 >= _item(stops, index >> _RUN_BITS)
        return lax.select(last, index | (_RUN - 1), index) + 1, cursor, values

    _, cursor, values = lax.while_loop(
        lambda loop: loop[0] < len(padded), read_value, (jnp.int32(0), state.cursor, jnp.zeros_like(padded))
    )
    return State(words, cursor), values[: len(rows)]


def _counts_of_zero(tables: Tables) -> tuple[UInt32[Array, "rows+1"], UInt32[Array, "rows+1"]]:
    """Returns the counts [low, high) of the value 0, for SKIP and each row. Empty if a row lacks it."""
    lookup, first, size, lowest = tables
    held = (lowest <= 0) & (-lowest < size)
    entry = first - lowest * held
    low, high = jnp.append(0, lookup[entry] * held), jnp.append(TOTAL, lookup[entry + 1] * held)
    return low.astype(jnp.uint32), high.astype(jnp.uint32)


def _search(
    words: _Words, cursor: Cursor, tables: Tables, row: Int[Array, ""]
) -> tuple[Cursor, Int[Array, ""]]:
    lookup = jnp.asarray(tables.lookup)
    zero, escape, lowest = (_item(jnp.asarray(part), row) for part in tables[1:])

    def count(entry: Array) -> Array:
        return _item(lookup, entry).astype(jnp.uint32)

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) >> 1
        above = share(cursor.width, count(middle)) <= cursor.offset
        return lax.select(above, middle, low), lax.select(above, high, middle)

    entry, _ = lax.while_loop(lambda bounds: bounds[1] - bounds[0] > 1, halve, (zero, zero + escape + 1))
    cursor = _consume(words, cursor, count(entry), count(entry + 1))
    cursor, symbol = _read_escape(words, cursor, entry - zero, entry - zero == escape)
    return cursor, symbol + lowest


def _read_escape(
    words: _Words, cursor: Cursor, symbol: Int[Array, ""], escaped: Bool[Array, ""]
) -> tuple[Cursor, Int[Array, ""]]:
    """If `escaped`, reads 2·distance + sign: zeros, and then two more bits than there were zeros."""

    def read_bit(loop: tuple[Cursor, Array, Array]) -> tuple[Cursor, Array, Array]:
        cursor, number, remaining = loop
        bit = share(cursor.width, jnp.asarray(_HALF)) <= cursor.offset
        low = bit.astype(jnp.uint32) * _HALF
        number = 2 * number + bit.astype(jnp.int32)
        counting = (number == 0) & (remaining <= MAX_GAMMA_BITS)
        number = lax.select(counting, number, lax.max(number, np.int32(1)))
        remaining = lax.select(counting, remaining + 1, remaining - 1)
        return _consume(words, cursor, low, low + _HALF), number, remaining

    loop = (cursor, jnp.int32(0), 2 * escaped.astype(jnp.int32))
    cursor, number, _ = lax.while_loop(lambda loop: loop[2] > 0, read_bit, loop)
    distance = number >> 1
    outside = lax.select(number & 1 == 1, -distance, symbol + distance - 1)
    return cursor, lax.select(escaped, outside, symbol)


def _consume(words: _Words, cursor: Cursor, low: UInt32[Array, ""], high: UInt32[Array, ""]) -> Cursor:
    moved, width, grew = narrow(cursor.width, low, high)
    offset = cursor.offset - moved
    refilled = offset << WORD_BITS | _item(words, cursor.position).astype(jnp.uint32)
    return Cursor(lax.select(grew, refilled, offset), width, cursor.position + grew.astype(jnp.int32))


def _item(array: Array, index: Int[Array, ""]) -> Array:
    """Returns one element, with the index clamped into the array."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
