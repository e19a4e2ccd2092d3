"""The hash tables that remember a picture: what followed each pattern, and how each decision has gone.

All lanes of a step write at once. Counts add up, and of two entries for one slot the higher lane's stays, so
the order of the writes does not matter.
"""

import functools
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32, UInt32

from licjax.compilation.compiler import barrier

PATTERNS = (3, 6, 14, 34)
"""How many of the nearest pixels form the pattern of each table."""
TALLIES = 3
MAX_LANES = 255

TABLE_BITS = 21
"""A large tally has 2**21 nodes, the small one 1/32 as many, and a pattern 1/8 as many slots."""

_NO_SLOT = 2**31 - 1
_MOST_COUNTED = 255
_PAYLOAD = np.uint32(2**24 - 1)

_Flags = Bool[Array, "*#shape"]


class Memory(NamedTuple):
    entries: Any
    """uint32 [slots, 3]: the last colour; the one before it; a check, the run and the changes."""
    counts: Any
    """int32 [nodes]: how often a decision went down, and above 16 bits how often it went up."""


class Writes(NamedTuple):
    """The changes that a step leaves to the next. XLA might copy a table that one step read and wrote."""

    slots: UInt32[Array, "patterns lanes"]
    entries: UInt32[Array, "patterns lanes 3"]
    nodes: UInt32[Array, "decisions"]
    counts: Int32[Array, "decisions"]

    @classmethod
    def none(cls, lanes: int, decisions: int) -> Self:
        slots = jnp.full((len(PATTERNS), lanes), _NO_SLOT, jnp.uint32)
        nodes = jnp.zeros(decisions * TALLIES * lanes, jnp.uint32)
        return cls(slots, jnp.zeros((*slots.shape, 3), jnp.uint32), nodes, nodes.astype(jnp.int32))

    def into(self, memory: Memory) -> Memory:
        cleared = jnp.asarray(memory.entries).at[self.slots].set(0, mode="drop")
        counts = jnp.asarray(memory.counts).at[self.nodes].add(self.counts, mode="promise_in_bounds")
        return Memory(cleared.at[self.slots].max(self.entries, mode="drop"), counts)


class Recalled(NamedTuple):
    """What followed each pattern. A colour is the low byte of each sample."""

    slot: UInt32[Array, "patterns lanes"]
    check: UInt32[Array, "patterns lanes"]
    found: Bool[Array, "patterns lanes"]
    last: UInt32[Array, "patterns lanes"]
    before: UInt32[Array, "patterns lanes"]
    run: UInt32[Array, "patterns lanes"]
    """How often the last colour has come again."""
    changes: UInt32[Array, "patterns lanes"]


@functools.cache
def blank_memory(bits: int) -> Memory:
    """Returns empty tables, which all callers share and none may write to."""
    slots, nodes = len(PATTERNS) << bits - 3, int(_tally_sizes(bits).sum())
    return Memory(np.zeros((slots, 3), np.uint32), np.zeros(nodes, np.int32))


def _tally_sizes(bits: int) -> UInt32[np.ndarray, "tallies"]:
    return np.array([1 << bits - 5, 1 << bits, 1 << bits], np.uint32)


def _bits_of(memory: Memory) -> int:
    return len(memory.counts).bit_length() - 2


def merged(start: Memory, ends: list[Memory]) -> Memory:
    """Merges the memories of tiles that all began with `start`. Of several changes, the last tile's stays."""
    entries, counts = map(np.array, ends[0])
    for end in ends[1:]:
        np.copyto(entries, end.entries, where=np.not_equal(end.entries, start.entries).any(axis=1)[:, None])
        np.copyto(counts, end.counts, where=np.not_equal(end.counts, start.counts))
    return Memory(entries, counts)


def mixed(x: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    x = (x ^ x >> 15) * np.uint32(0x9E3779B1)
    return (x ^ x >> 13) * np.uint32(0x85EBCA6B)


def recall(memory: Memory, marks: UInt32[Array, "neighbours lanes"]) -> Recalled:
    """Looks up what followed each pattern. `marks` are hashes of the neighbours' colours, nearest first."""
    factors = np.uint32(0x2C1B3C6D) ** np.arange(1, len(marks) + 1, dtype=np.uint32)
    terms = barrier(marks * factors[:, None])
    hashes = barrier(mixed(jnp.stack(barrier([terms[:size].sum(axis=0) for size in PATTERNS]))))
    bits = _bits_of(memory) - 3
    slot = (hashes >> 32 - bits) + (np.arange(len(PATTERNS), dtype=np.uint32)[:, None] << bits)
    last, before, notes = jnp.moveaxis(barrier(memory.entries.at[slot].get(mode="clip")), 2, 0) & _PAYLOAD
    check = hashes >> 2 & 0xFFF | 1
    found = notes >> 12 == check
    run, changes = (notes >> 4 & 255) * found, (notes & 15) * found
    return barrier(Recalled(slot, check, found, last, before, run, changes))


def new_entries(
    old: Recalled, colour: UInt32[Array, "lanes"], inside: Bool[Array, "lanes"]
) -> tuple[UInt32[Array, "patterns lanes"], UInt32[Array, "patterns lanes 3"]]:
    """Returns the slots to write, and their entries. Each word has its lane in the top byte."""
    again = old.found & (old.last == colour[None])
    run = jnp.where(again, jnp.minimum(old.run + 1, 255), 0)
    changes = jnp.minimum(old.changes + (old.found & ~again), 15)
    words = jnp.broadcast_to(colour, run.shape), jnp.where(again, old.before, old.last)
    entries = jnp.stack([*words, old.check << 12 | run << 4 | changes], axis=2)
    entries |= (np.arange(len(colour), dtype=np.uint32) << 24)[None, :, None]
    return jnp.where(inside[None], old.slot, _NO_SLOT), entries


def nodes_of(
    memory: Memory, keys: UInt32[Array, "*#any tallies lanes"], path: Int32[Array, "*#any 1 lanes"]
) -> UInt32[Array, "*any tallies lanes"]:
    """Returns where a decision is counted. Its `path` is a 1 and then the answers before it."""
    sizes = _tally_sizes(_bits_of(memory)).reshape(*[1] * (keys.ndim - 2), -1, 1)
    first = np.cumsum(sizes, axis=-2, dtype=np.uint32) - sizes
    return ((keys >> 8) + path.astype(jnp.uint32) & sizes - 1) + first


def counts_at(memory: Memory, nodes: UInt32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """Returns the count of down in the low byte, and that of up in the next."""
    both = barrier(memory.counts.at[barrier(nodes)].get(mode="clip"))
    return jnp.minimum(both & 0xFFFF, _MOST_COUNTED) | jnp.minimum(both >> 16, _MOST_COUNTED) << 8


def increments(counts: Int32[Array, "*shape"], up: _Flags, inside: _Flags) -> Int32[Array, "*shape"]:
    """Returns what to add to each count. A full one takes no more, so none overflows."""
    room = inside & (jnp.where(up, counts >> 8, counts & 255) < _MOST_COUNTED)
    return barrier(jnp.where(room, jnp.where(up, 1 << 16, 1), 0))
