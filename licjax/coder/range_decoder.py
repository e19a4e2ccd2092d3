"""The range decoder, as loops that run inside a jitted scan. Every loop is bounded whatever the input."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt16, UInt32

from licjax.coder.interval import FULL_WIDTH, WORD_BITS, narrow, share
from licjax.coder.tables import MAX_GAMMA_BITS, SKIP, TOTAL, Tables

_HALF = np.uint32(TOTAL // 2)


class Cursor(NamedTuple):
    offset: UInt32[Array, ""]
    """The coded number less the interval's lower end; always below `width`."""
    width: UInt32[Array, ""]
    position: Int[Array, ""]
    """The next word to read."""


class State(NamedTuple):
    words: UInt16[Array, "capacity"]
    """The stream. Its last word is 0 and is read again and again once the others are used up."""
    cursor: Cursor


def start(words: UInt16[Array, "capacity"]) -> State:
    first, second = words[:2].astype(jnp.uint32)
    return State(words, Cursor(first << WORD_BITS | second, jnp.asarray(FULL_WIDTH), jnp.int32(2)))


def read(state: State, tables: Tables, rows: Int[Array, "count"]) -> tuple[State, Int[Array, "count"]]:
    words = state.words
    lookup, first, size, lowest = (jnp.asarray(part) for part in tables)

    def count(entry: Array) -> Array:
        return _item(lookup, entry).astype(jnp.uint32)

    def read_value(cursor: Cursor, row: Array) -> tuple[Cursor, Array]:
        def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) >> 1
            above = share(cursor.width, count(middle)) <= cursor.offset
            return lax.select(above, middle, low), lax.select(above, high, middle)

        skip = row == SKIP
        zero = _item(first, row)
        escape = lax.select(skip, np.int32(0), _item(size, row))
        entry, _ = lax.while_loop(lambda bounds: bounds[1] - bounds[0] > 1, halve, (zero, zero + escape + 1))
        cursor = _consume(words, cursor, count(entry), lax.select(skip, np.uint32(TOTAL), count(entry + 1)))
        cursor, symbol = _read_escape(words, cursor, entry - zero, (entry - zero == escape) & ~skip)
        return cursor, lax.select(skip, np.int32(0), symbol + _item(lowest, row))

    cursor, values = lax.scan(read_value, state.cursor, rows)
    return State(words, cursor), values


def _read_escape(
    words: UInt16[Array, "capacity"], cursor: Cursor, symbol: Int[Array, ""], escaped: Bool[Array, ""]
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


def _consume(
    words: UInt16[Array, "capacity"], cursor: Cursor, low: UInt32[Array, ""], high: UInt32[Array, ""]
) -> Cursor:
    moved, width, grew = narrow(cursor.width, low, high)
    offset = cursor.offset - moved
    refilled = offset << WORD_BITS | _item(words, cursor.position).astype(jnp.uint32)
    return Cursor(lax.select(grew, refilled, offset), width, cursor.position + grew.astype(jnp.int32))


def _item(array: Array, index: Int[Array, ""]) -> Array:
    """One element, with the index clamped into the array."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
