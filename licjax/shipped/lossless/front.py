"""Takes one step of the scan: gathers the evidence for a diagonal of pixels, and learns from their values."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

from licjax.compilation.compiler import barrier
from licjax.shipped.arithmetic import concatenate_rows
from licjax.shipped.lossless import filters, history
from licjax.shipped.lossless import memory as tables
from licjax.shipped.lossless.evidence import LIMIT, NEAR, NEAREST, UNIT_BITS, Around, Colour, PixelLanes
from licjax.shipped.lossless.forecast import ROUNDS, Answer, Forecast, Lanes, Question
from licjax.shipped.lossless.history import TAPS, History
from licjax.shipped.lossless.memory import PATTERNS, TALLIES, Memory, Writes

_MEAN_BITS, _MEAN_PACE = 14, 5
_ONE = 1 << UNIT_BITS
_IS_LATER = np.array([0, 1, 1], np.int32)[None, :, None]
_PATTERN_BITS = np.arange(len(PATTERNS), dtype=np.uint32)[:, None]
_HASH_FACTORS = np.array([0x01000193, 0x3D4D51CB, 0x68E31DA5], np.uint32)[:, None]


class Past(NamedTuple):
    """What the scan carries from step to step."""

    samples: History
    errors: History
    marks: History
    """A hash of the colour, or 0 outside the picture; and a bit for each pattern that foresaw it."""
    weights: Int32[Array, "colours inputs lanes"]
    means: Int32[Array, "means lanes"]
    """Running ones: of each pattern's hits, each filter's error, and the trust in each tally."""
    memory: Memory
    writes: Writes

    @classmethod
    def first(cls, colours: int, lanes: int, bits: int, memory: Memory) -> Self:
        return cls(
            history.blank(3, lanes, jnp.int32),
            history.blank(3, lanes, jnp.int32),
            history.blank(2, lanes, jnp.uint32),
            jnp.zeros((colours, filters.INPUTS, lanes), jnp.int32),
            jnp.zeros((len(PATTERNS) + 3 + colours * 2 * TALLIES, lanes), jnp.int32),
            memory,
            Writes.none(lanes, colours * ROUNDS * (bits == ROUNDS)),
        )


class Front(PixelLanes):
    """The diagonal of pixels that one step codes."""

    def __init__(self, past: Past, bits: int, inside: Bool[Array, "lanes"]) -> None:
        past = past._replace(memory=past.writes.into(past.memory))
        self._past, self._bits, self._inside = past, bits, inside
        self.colours = len(past.weights)
        self.values: list[Lanes] = []
        self.state: Any = None
        self.answers: list[Answer] = []
        """For each colour. `code` passes `state` through them."""
        self.instead: Int32[Array, "colours lanes"] | None = None
        """What to go on with in place of the coded values. Checks of causality set it."""
        self._filtered: list[tuple[Int32[Array, "inputs lanes"], Lanes]] = []
        self._asked: list[Colour] = []

        near, errors, marks = (
            history.neighbours(x, count, len(inside))
            for x, count in ((past.samples, NEAR), (past.errors, NEAREST), (past.marks, len(TAPS)))
        )
        self._near, self._marks = near, barrier(marks[:, 0])
        self._exists = exists = self._marks[:NEAR, None] > 0
        left = jnp.where(exists[0], near[0], jnp.where(exists[1], near[1], 1 << bits - 1))
        self._base = barrier(left + jnp.where(exists[1], near[1], left) >> 1)
        raw = jnp.where(exists, near - self._base[None], 0)
        self._shift = jnp.zeros_like(left[0])
        if bits > ROUNDS:  # The network sees deeper samples in a unit that makes them look like 8 bits.
            self._shift = barrier(jnp.maximum(32 - lax.clz(jnp.abs(raw[:NEAREST]).sum(axis=(0, 1))) - 9, 0))
        apart = barrier(self._in_units(raw - raw[:, :1] * _IS_LATER << UNIT_BITS))
        self._slopes = filters.slopes_of(apart)
        self._recalled = tables.recall(past.memory, self._marks)
        self.around = Around(*barrier((apart, self._in_units(errors))), self._flags(marks[:2, 1]))

    def colour(self, index: int) -> Colour:
        zero, earlier = jnp.zeros_like(self._base[:1]), [self._difference(x) for x in range(index)]
        now = [*earlier[:1], *(x - earlier[0] for x in earlier[1:]), zero, zero][:2]
        inputs = filters.inputs_of(self._slopes, index, now)
        filtered = filters.predict(self._past.weights[index], inputs) + now[0][0]
        filtered = barrier(jnp.clip(filtered, -LIMIT, LIMIT))
        self._filtered.append((inputs, filtered))
        base = self._base[index]
        candidates = barrier(self._candidates(index, base + (filtered << self._shift >> UNIT_BITS)))
        distances = jnp.abs(self._in_units(candidates - base[None] << UNIT_BITS) - filtered[None])
        first = len(PATTERNS) + 3 + 2 * TALLIES * index
        trust = self._past.means[first : first + 2 * TALLIES] >> _MEAN_BITS - UNIT_BITS - 5
        distances = jnp.where(candidates >= 0, jnp.minimum(distances, LIMIT), 0)
        self._asked.append(Colour(filtered[None], base[None], candidates, barrier(distances), trust))
        return self._asked[-1]

    def code(self, index: int, forecast: Forecast) -> Int32[Array, "1 lanes"]:
        keys = barrier(self._keys(index))

        def counts_of(path: Lanes) -> Int32[Array, "tallies lanes"]:
            return tables.counts_at(self._past.memory, tables.nodes_of(self._past.memory, keys, path[None]))

        question = Question(
            self._bits,
            self._base[index],
            self._shift,
            self._asked[index].candidates,
            counts_of if self._bits == ROUNDS else None,
            self._inside,
        )
        self.state, value = forecast.decide(question, self.state, self.answers[index])
        self.values.append(value if self.instead is None else self.instead[index])
        return self._difference(index)

    def decisions(self, values: Int32[Array, "colours lanes"]) -> tuple[Array, Array, Array]:
        """Returns the nodes, counts and answers behind these values: [colours, rounds, tallies, lanes]."""
        bit, tree = np.arange(ROUNDS)[None, ::-1, None, None], (values | 1 << ROUNDS)[:, None, None]
        keys = barrier(jnp.stack([self._keys(x) for x in range(self.colours)]))
        paths, up = barrier((tree >> bit + 1, tree >> bit & 1 > 0))
        nodes = barrier(tables.nodes_of(self._past.memory, keys[:, None], paths))
        return nodes, barrier(tables.counts_at(self._past.memory, nodes)), up

    def learn(self, moves_on: Bool[Array, ""]) -> Past:
        """Returns what the next step starts from. All `values` must be there."""
        past, inside, values = self._past, self._inside, jnp.stack(self.values)
        samples = jnp.broadcast_to(values, (3, len(inside)))
        colour = barrier(_low_bytes(samples))
        foreseen = self._recalled.found & (self._recalled.last == colour[None])
        writes = Writes(*tables.new_entries(self._recalled, colour, inside), *past.writes[2:])

        counts, trust = jnp.zeros((self.colours, ROUNDS, TALLIES, len(inside)), jnp.int32), []
        if self._bits == ROUNDS:
            nodes, counts, up = self.decisions(values)
            more = tables.increments(counts, up, inside[None, None, None])
            writes = writes._replace(nodes=nodes.ravel(), counts=more.ravel())
        for value, last in zip(values, counts[:, -1], strict=True):
            own, other = ((last >> 8 * (value[None] & 1 ^ x) & 255) > 0 for x in (0, 1))
            trust += [own & ~other, other & ~own]

        found = [self._difference(x)[0] - self._filtered[x][1] for x in range(self.colours)]
        errors = jnp.clip(jnp.stack(found + [0 * found[0]] * (3 - self.colours)), -LIMIT, LIMIT)
        parts = zip(past.weights, self._filtered, errors, strict=False)
        weights = jnp.stack(barrier([filters.improved(old, inputs, x) for old, (inputs, _), x in parts]))
        news = concatenate_rows(
            foreseen.astype(jnp.int32) << _MEAN_BITS,
            jnp.abs(errors) << 4,
            *(x.astype(jnp.int32) << _MEAN_BITS for x in trust),
        )
        means = past.means + (news - past.means + (1 << _MEAN_PACE - 1) >> _MEAN_PACE)
        mark = tables.mixed((samples.astype(jnp.uint32) * _HASH_FACTORS).sum(axis=0)) | 1
        flags = (foreseen.astype(jnp.uint32) << _PATTERN_BITS).sum(axis=0)

        def aged(old: History, newest: Array) -> History:
            return history.aged(old, jnp.where(inside[None], newest, 0), moves_on)

        return Past(
            aged(past.samples, samples),
            aged(past.errors, errors << self._shift[None]),
            aged(past.marks, jnp.stack([mark, flags])),
            history.blended(past.weights, weights, inside),
            history.blended(past.means, means, inside),
            past.memory,
            writes,
        )

    def _in_units(self, x: Int32[Array, "*any lanes"]) -> Int32[Array, "*any lanes"]:
        return jnp.clip(x >> self._shift.reshape(*[1] * (x.ndim - 1), -1), -LIMIT, LIMIT)

    def _difference(self, index: int) -> Int32[Array, "1 lanes"]:
        return self._in_units((self.values[index] - self._base[index])[None] << UNIT_BITS)

    def _candidates(self, index: int, expected: Lanes) -> Int32[Array, "candidates lanes"]:
        """Lists what the patterns recall, the four nearest pixels, and two values that continue a slope."""
        old, near = self._recalled, self._near
        remembered = jnp.concatenate([old.last, old.before]).astype(jnp.int32)
        alive = jnp.concatenate([old.found, old.changes > 0, self._exists[:4, 0]])
        for earlier, value in enumerate(self.values[:index]):
            low_bytes = jnp.concatenate([remembered >> 8 * earlier, near[:4, earlier]])
            alive &= (low_bytes ^ value[None]) & 255 == 0
        recalled = remembered >> 8 * index & 255
        if self._bits > ROUNDS:
            recalled = expected[None] + (recalled - expected[None] + 128 & 255) - 128
        left, above, corner = near[:3, index]
        along = left + self.values[index - 1] - near[0, index - 1] if index else 2 * left - near[4, 0]
        whole = jnp.where(alive, jnp.concatenate([recalled, near[:4, index]]), -1)
        both = jnp.concatenate([whole, jnp.stack([left + above - corner, along])])
        return jnp.where(both >> self._bits == 0, both, -1)

    def _keys(self, index: int) -> UInt32[Array, "tallies lanes"]:
        """Hashes each tally's context: the colour; also the earlier colours; and also two neighbours."""
        colour = jnp.full_like(self._marks[0], index + 1)
        earlier = colour
        for value in self.values[:index]:
            earlier = earlier << 8 | value.astype(jnp.uint32)
        pattern = earlier + 3 * self._marks[0] + np.uint32(0x2C1B3C6D) * self._marks[1]
        left = colour << 8 | self._near[0, 0].astype(jnp.uint32)
        return tables.mixed(jnp.stack([colour, earlier if index else left, pattern]))

    def _flags(self, foreseen: UInt32[Array, "2 lanes"]) -> Int32[Array, "flags lanes"]:
        marks, old, means = self._marks, self._recalled, self._past.means
        answers = [
            marks[:4] == 0,
            marks[1:11] == marks[:1],
            marks[2:8] == marks[1:2],
            old.found,
            *(old.found & (old.last == _low_bytes(x)[None]) for x in self._near[:2]),
            old.found & (old.last == jnp.roll(old.last, 1, axis=0)),
            *(x[None] >> _PATTERN_BITS & 1 > 0 for x in foreseen),
        ]
        return concatenate_rows(
            *(x.astype(jnp.int32) * _ONE for x in answers),
            old.run.astype(jnp.int32) * (_ONE // 4),
            old.changes.astype(jnp.int32) * _ONE,
            means[: len(PATTERNS)] >> _MEAN_BITS - UNIT_BITS - 2,
            means[len(PATTERNS) : len(PATTERNS) + 3] >> 4,
            (self._base >> self._bits - ROUNDS) - 128,
        )


def _low_bytes(samples: Int32[Array, "3 lanes"]) -> UInt32[Array, "lanes"]:
    first, second, third = samples.astype(jnp.uint32) & 255
    return first | second << 8 | third << 16
