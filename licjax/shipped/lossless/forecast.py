"""The distribution of a sample, and the binary decisions that code it, from its highest bit down.

It has a spike on each candidate, and a smooth part: a mixture of logistics. At each decision the smooth
part's log odds gain those of the counts, by weights that the network gives.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int32, Num

from licjax.coder.tables import SKIP
from licjax.compilation.compiler import barrier
from licjax.entropy import Logistic
from licjax.entropy.chains import row_of_odds, share_of
from licjax.integer import fixed, portable
from licjax.layers import gated
from licjax.layers.activations import look_up, lower_bound, softmax_weights

ROUNDS = 8
TIERS = 4
"""The last three decisions have weights of their own, and the earlier ones share theirs."""

_FLOOR_BITS = 20  # Each side of a decision has a mass of at least 2**-20.
_SHARE_BITS, _SLOPE_BITS = 15, 26
_REACH = 16  # Of the tables. With `_SLOPE_BITS`, a distance times a slope stays within 2**30.
_FINEST = 4  # A decision finer than 2**-4 of the unit is taken as even: tables would only add noise.

Lanes = Int32[Array, "lanes"]
Counts = Int32[Array, "rounds tallies lanes"]
Answer = Callable[[Any, Int32[Array, ""], Lanes, Bool[Array, "lanes"]], tuple[Any, Bool[Array, "lanes"]]]
"""Takes a state, a decision's bit, its rows and its likelier answer. Returns a state and the answer."""


class Question(NamedTuple):
    """What coding a sample takes, besides its forecast."""

    bits: int
    base: Lanes
    shift: Lanes
    """The forecast's unit is 2**shift."""
    candidates: Int32[Array, "candidates lanes"]
    counts_of: Callable[[Lanes], Int32[Array, "tallies lanes"]] | None
    """Gives the counts of a decision, from its path."""
    inside: Bool[Array, "lanes"]


class Forecast(NamedTuple):
    means: Num[Array, "components lanes"]
    """As differences from the base."""
    scales: Num[Array, "components lanes"]
    logits: Num[Array, "components lanes"]
    spikes: Num[Array, "candidates lanes"]
    """The candidates' logits, where that of the smooth part is 0."""
    weights: Num[Array, "tiers 2 tallies lanes"]
    """For counts that have seen both answers, and for those that have not."""

    def bits(
        self, value: Lanes, base: Lanes, candidates: Int32[Array, "candidates lanes"], counts: Counts
    ) -> Float[Array, "lanes"]:
        """Counts the bits of a sample of 8 bits, with float parameters."""
        bit = np.arange(ROUNDS)[::-1, None]
        up, edges = value[None] >> bit & 1 > 0, (value[None] >> bit | 1) << bit
        slopes = 1 / lower_bound(self.scales, Logistic.min_scale)
        below = jax.nn.sigmoid(((edges - base[None] - 0.5)[:, None] - self.means[None]) * slopes[None])
        masses = barrier((below * jax.nn.softmax(self.logits, axis=0)[None]).sum(axis=1))
        lows, highs = [jnp.zeros_like(masses[0])], [jnp.ones_like(masses[0])]
        for mass, rises in zip(masses[:-1], up, strict=False):
            lows.append(jnp.where(rises, mass, lows[-1]))
            highs.append(jnp.where(rises, highs[-1], mass))
        sides = masses - jnp.stack(lows), jnp.stack(highs) - masses
        lower, upper = (jnp.maximum(x, 0) + 2.0**-_FLOOR_BITS for x in sides)
        odds, one_sided = _odds_of(counts)
        weights = jnp.clip(self.weights, -8, 8)[np.minimum(bit[:, 0], TIERS - 1)]
        gain = (jnp.where(one_sided, weights[:, 1], weights[:, 0]) * odds).sum(axis=1)
        gain *= np.log(2) / fixed.ONE
        smooth = jax.nn.log_sigmoid(jnp.where(up, 1, -1) * (jnp.log(upper / lower) + gain)).sum(axis=0)
        spikes = jnp.exp(jnp.minimum(self.spikes, 14))
        hit, alive = ((spikes * x).sum(axis=0) for x in (candidates == value[None], candidates >= 0))
        return (jnp.log(1 + alive) - jnp.log(jnp.exp(smooth) + hit + 1e-12)) / np.log(2)

    def decide(self, question: Question, state: Any, answer: Answer) -> tuple[Any, Lanes]:
        """Takes each decision from `answer`, with fixed-point parameters. Returns a state and the samples."""
        base, shift, candidates = question.base, question.shift, question.candidates
        scales = jnp.clip(self.scales, round(Logistic.min_scale * fixed.ONE), 255 * fixed.ONE)
        below_top = barrier(self.logits - self.logits.max(axis=0, keepdims=True))
        shares = softmax_weights(below_top, _SHARE_BITS - 2)
        held = jnp.minimum(self.spikes, 14 * fixed.ONE)
        logits = barrier(jnp.where(candidates >= 0, held, -32 * fixed.ONE))
        top = barrier(jnp.maximum(logits.max(axis=0), 0))
        spikes = softmax_weights(barrier(logits - top[None]), 20) << 5
        shares, slopes, spikes = barrier((shares, lax.div(jnp.int32(1 << _SLOPE_BITS), scales), spikes))
        floor = 1 << 30 - _FLOOR_BITS

        def one_round(index: Array, carry: tuple[Any, Int32[Array, "4 lanes"]]) -> tuple[Any, Array]:
            state, (value, low, high, smooth) = carry
            bit = question.bits - 1 - index
            point = ((value + (1 << bit) - base << fixed.FRACTION_BITS) - fixed.ONE // 2) >> shift
            distance = jnp.clip(point[None] - self.means, -_REACH * scales, _REACH * scales)
            below = _from_table(_fine_sigmoid, distance * slopes >> _SLOPE_BITS - fixed.FRACTION_BITS)
            mass = barrier(jnp.clip(total(share_of(below << 1, shares)), low, high))
            odds = jnp.where(bit < shift - _FINEST, 0, _log2(high - mass + floor) - _log2(mass - low + floor))
            if question.counts_of:
                seen, one_sided = _odds_of(question.counts_of((value | 1 << question.bits) >> bit + 1))
                weights = barrier(self.weights[jnp.minimum(bit, TIERS - 1)])
                odds += total(barrier(gated(jnp.where(one_sided, weights[1], weights[0]), seen)))
            odds, side = barrier(odds), (candidates >> bit) - (value >> bit)[None]
            lower, upper = barrier([total(jnp.where(side == x, spikes, 0)) for x in (0, 1)])
            rising = share_of(smooth, _from_table(_share_for_odds, odds))
            with_spikes = _log2(upper + rising + 1) - _log2(lower + smooth - rising + 1)
            odds = barrier(jnp.where(lower + upper > 0, with_spikes, odds))
            state, up = answer(state, bit, jnp.where(question.inside, row_of_odds(odds), SKIP), odds > 0)
            if_up, if_down = (value + (1 << bit), mass, high, rising), (value, low, mass, smooth - rising)
            return state, jnp.stack(barrier([jnp.where(up, *x) for x in zip(if_up, if_down, strict=True)]))

        zero = jnp.zeros_like(base)
        first = jnp.stack([zero, zero, total(shares) << _SHARE_BITS, softmax_weights(-top, 20) << 5])
        state, known = lax.fori_loop(0, question.bits, one_round, (state, first))
        return state, known[0]


def total(rows: Int32[Array, "rows lanes"]) -> Lanes:
    """Adds the rows one by one. A CPU would not vectorise a reduction together with what comes before it."""
    return functools.reduce(jnp.add, (lax.index_in_dim(rows, x, keepdims=False) for x in range(len(rows))))


def _log2(x: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """Returns the fixed-point log2 of a positive whole number, up to a constant, to within 0.008."""
    zeros = lax.clz(x)
    part = (x << zeros - 1 >> 30 - fixed.FRACTION_BITS) - fixed.ONE
    bulge = part * (fixed.ONE - part) * 355 >> 2 * fixed.FRACTION_BITS
    return part + bulge - (zeros << fixed.FRACTION_BITS)


def _from_table(function: portable.Function, x: Array) -> Array:
    return barrier(look_up(function, barrier(x), -_REACH, _REACH))


def _odds_of(counts: Int32[Array, "*shape"]) -> tuple[Int32[Array, "*shape"], Bool[Array, "*shape"]]:
    """Returns the fixed-point log2 of the counts' odds, and whether one of the answers has never come."""
    down, up = counts & 255, counts >> 8
    return _log2(5 * up + 2) - _log2(5 * down + 2), jnp.minimum(down, up) == 0


def _fine_sigmoid(x: portable.Reals) -> portable.Reals:
    return portable.sigmoid(x) * (2**29 / fixed.ONE)


def _share_for_odds(odds: portable.Reals) -> portable.Reals:
    return portable.sigmoid(odds * portable.LN2) * (2**_SHARE_BITS / fixed.ONE)
