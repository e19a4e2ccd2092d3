"""Distributions that no bank of tables could hold, coded as a chain of binary decisions.

Each decision asks on which side of an edge the value lies, and picks a row by its odds. All sites of a plane
take their first decision, then those still undecided take their second, and so on in rounds.
"""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, Num, Shaped

from licjax.coder.tables import SKIP, Tables, tabulate
from licjax.compilation.compiler import barrier, on_cpu
from licjax.entropy.distributions import (
    LATENT_LIMIT,
    Coded,
    Floats,
    Integers,
    LocationScale,
    Mask,
    Read,
    bits_of,
)
from licjax.integer import fixed, portable
from licjax.layers.activations import look_up, softmax_weights

_ROWS_PER_OCTAVE, _ROWS = 16, 257  # By odds, from even to 2**16 to 1.
_LOG_BITS = 8
_GALLOP = 16  # Up to this distance from a mixture's centre, each edge is twice as far as the last.
_FAR = 1e4


class _Interval(NamedTuple):
    """What the decisions so far say: the value lies in [low, high). The masses are those below each end."""

    low: Integers
    high: Integers
    low_mass: Integers
    high_mass: Integers


class Chain(abc.ABC):
    """A distribution whose values are coded by binary decisions, from its cumulative masses."""

    @abc.abstractmethod
    def span(self) -> tuple[int, int]:
        """Returns the lowest value, and one more than the highest."""

    @abc.abstractmethod
    def mass_below(self, edge: Integers) -> Integers:
        """Returns the mass of the values below the edge, in any unit that keeps it within 2**30."""

    @abc.abstractmethod
    def total_mass(self) -> Integers: ...

    def edge(self, low: Integers, high: Integers) -> Integers:
        return (low + high) >> 1

    def rounds(self) -> int:
        low, high = self.span()
        return (high - low - 1).bit_length()

    def tables(self) -> Tables:
        return odds_bank()

    def write(self, values: Integers, coded: Mask) -> Coded:
        def one_round(known: _Interval, _: None) -> tuple[_Interval, Coded]:
            edge, mass, rows, likelier = self._ask(known)
            surprise = ((values >= edge) != likelier).astype(jnp.int8)
            return _learn(known, edge, mass, values >= edge), Coded(rows.astype(jnp.int16), surprise)

        def unless_finished(known: _Interval, _: None) -> tuple[_Interval, Coded]:
            nothing = Coded(jnp.full(coded.shape, SKIP, jnp.int16), jnp.zeros(coded.shape, jnp.int8))
            return lax.cond(_open(known).any(), lambda: one_round(known, None), lambda: (known, nothing))

        # An accelerator would send each condition to the host.
        step = unless_finished if on_cpu() else one_round
        return lax.scan(step, self._start(coded), length=self.rounds())[1]

    def read(self, coded: Mask, state: Any, read: Read) -> tuple[Any, Integers]:
        def one_round(carry: tuple[Any, _Interval]) -> tuple[Any, _Interval]:
            state, known = carry
            edge, mass, rows, likelier = self._ask(known)
            state, surprise = read(state, rows)
            return state, _learn(known, edge, mass, (surprise != 0) != likelier)

        first = state, self._start(coded)
        # Every answer narrows the span, so this ends within `rounds` whatever the file says.
        state, known = lax.while_loop(lambda carry: _open(carry[1]).any(), one_round, first)
        return state, known.low

    def _start(self, coded: Mask) -> _Interval:
        (low, high), zero = self.span(), jnp.zeros(coded.shape, jnp.int32)
        total = jnp.broadcast_to(self.total_mass(), coded.shape)
        return _Interval(jnp.where(coded, low, zero), jnp.where(coded, high, zero + 1), zero, total)

    def _ask(self, known: _Interval) -> tuple[Integers, Integers, Integers, Mask]:
        """Returns the next edge, the mass below it, the row of the odds, and whether above is likelier."""
        edge = barrier(self.edge(known.low, known.high))
        mass = barrier(jnp.clip(self.mass_below(edge), known.low_mass, known.high_mass))
        odds = barrier(_log2(known.high_mass - mass + 1) - _log2(mass - known.low_mass + 1))
        return edge, mass, jnp.where(_open(known), row_of_odds(odds), SKIP), odds > 0


@dataclasses.dataclass(frozen=True)
class Categorical(Chain):
    """A softmax over the values from `lowest` up. Where `kept` is 0 the value is 0, and costs nothing.

    In floats, `kept` may be a fraction, by which the bits are multiplied.
    """

    logits: Num[Array, "*#sites classes"]
    lowest: int = 0
    kept: Shaped[Array, "*#sites"] | None = None

    @classmethod
    def of_bit(cls, logit: Num[Array, "*sites"], **options: Any) -> "Categorical":
        """Builds the distribution of two values, of which the higher has the chance sigmoid(logit)."""
        return cls(jnp.stack([jnp.zeros_like(logit), logit], axis=-1), **options)

    def bits(self, values: Floats) -> Floats:
        """Charges the nearest value. The slope is that of an S-curve between its bits and its neighbour's."""
        classes = np.arange(*self.span()).reshape(*[1] * values.ndim, -1)
        distance = jnp.abs(values[..., None] - classes)
        curve = jnp.where(distance < 0.5, 1 - 2 * distance**2, 2 * jnp.maximum(1 - distance, 0) ** 2)
        chosen = (jnp.round(values)[..., None] == classes) + (curve - lax.stop_gradient(curve))
        bits = -(chosen * jax.nn.log_softmax(1.0 * self.logits)).sum(axis=-1) / np.log(2)
        return bits if self.kept is None else self.kept * bits

    def span(self) -> tuple[int, int]:
        return self.lowest, self.lowest + self.logits.shape[-1]

    def mass_below(self, edge: Integers) -> Integers:
        values = np.arange(*self.span()).reshape(*[1] * edge.ndim, -1)
        return jnp.where(values < edge[..., None], self._weights, 0).sum(axis=-1)

    def total_mass(self) -> Integers:
        return self._weights.sum(axis=-1)

    @functools.cached_property
    def _weights(self) -> Int32[Array, "*#sites classes"]:
        return barrier(softmax_weights(self.logits - self.logits.max(axis=-1, keepdims=True), 20))

    def _start(self, coded: Mask) -> _Interval:
        return super()._start(coded if self.kept is None else coded & (self.kept > 0))


@dataclasses.dataclass(frozen=True)
class Mixture(Chain):
    """Components weighted by the softmax of their logits.

    With `bounds`, values lie from the first up to before the second, and the outer two take the tails.
    """

    components: Sequence[LocationScale]
    logits: Sequence[Num[Array, "*sites"]]
    bounds: tuple[int, int] | None = None

    def bits(self, values: Floats) -> Floats:
        low, high = self.bounds or (-np.inf, np.inf)
        lower = jnp.where(values < low + 0.5, -_FAR, values - 0.5)
        return self.bits_between(lower, jnp.where(values > high - 1.5, _FAR, values + 0.5))

    def bits_between(self, lower: Floats, upper: Floats) -> Floats:
        masses = jnp.stack([component.mass_between(lower, upper) for component in self.components])
        return bits_of((jax.nn.softmax(jnp.stack(self.logits), axis=0) * masses).sum(axis=0))

    def mean_and_scale(self) -> tuple[Floats, Floats]:
        """Returns the mean and standard deviation of the whole density, whatever its `bounds`."""
        weights = jax.nn.softmax(jnp.stack(self.logits), axis=0)
        parts = [(w, x.variance, *x.mean_and_scale()) for w, x in zip(weights, self.components, strict=True)]
        mean = sum(weight * centre for weight, _, centre, _ in parts)
        variance = sum(w * (unit * scale**2 + (centre - mean) ** 2) for w, unit, centre, scale in parts)
        return jnp.asarray(mean), jnp.sqrt(variance)

    def span(self) -> tuple[int, int]:
        return self.bounds or (-LATENT_LIMIT, LATENT_LIMIT + 1)

    def edge(self, low: Integers, high: Integers) -> Integers:
        """Starts from the likeliest value if there are no bounds, so that two decisions find most values."""
        middle = super().edge(low, high)
        if self.bounds:
            return middle
        centre = self._parts.centre
        above, below = low - centre, centre + 1 - high
        downwards = jnp.where(below >= 0, high - jnp.maximum(below, 1), centre + 1)
        edge = jnp.where(above > 0, low + above, downwards)
        near = (jnp.maximum(above, below) < _GALLOP) & (low < edge) & (edge < high)
        return jnp.where(near, edge, middle)

    def rounds(self) -> int:
        return super().rounds() + (0 if self.bounds else 1 + _GALLOP.bit_length())

    def mass_below(self, edge: Integers) -> Integers:
        point, total = (edge << fixed.FRACTION_BITS) - fixed.ONE // 2, jnp.zeros_like(edge)
        for component, weight, slope in zip(self.components, *self._parts[:2], strict=True):
            total += share_of(component.fixed_cdf(point, slope), weight)
        return total

    def total_mass(self) -> Integers:
        return sum(self._parts.weights[1:], self._parts.weights[0]) << 15

    @functools.cached_property
    def _parts(self) -> "_Parts":
        top = functools.reduce(jnp.maximum, self.logits)
        bits = 15 - (len(self.logits) - 1).bit_length()  # So that the weights' sum is within 2**15.
        weights = [softmax_weights(logit - top, bits) for logit in self.logits]
        mean = self.components[0].mean
        for component, logit in zip(self.components[1:], self.logits[1:], strict=True):
            mean = jnp.where(logit == top, component.mean, mean)
        centre = jnp.clip(fixed.round_shift(mean, fixed.FRACTION_BITS), 1 - LATENT_LIMIT, LATENT_LIMIT - 1)
        return barrier(_Parts(weights, [component.slope() for component in self.components], centre))


class _Parts(NamedTuple):
    """What all the rounds of a mixture share."""

    weights: list[Integers]
    slopes: list[Integers]
    centre: Integers


def _open(known: _Interval) -> Mask:
    return known.high - known.low > 1


def _learn(known: _Interval, edge: Integers, mass: Integers, upper: Mask) -> _Interval:
    rises, falls = _open(known) & upper, _open(known) & ~upper
    moves = (rises, falls, rises, falls)
    return _Interval(*map(jnp.where, moves, (edge, edge, mass, mass), known))


def share_of(mass: Integers, share: Integers) -> Integers:
    """Returns mass · share / 2**15, without a 64-bit product."""
    return (mass >> 15) * share + ((mass & 0x7FFF) * share >> 15)


def row_of_odds(odds: Integers) -> Integers:
    """Returns the row of `odds_bank` for a fixed-point log2 of the odds."""
    return jnp.minimum(fixed.round_shift(jnp.abs(odds) * _ROWS_PER_OCTAVE, fixed.FRACTION_BITS), _ROWS - 1)


def _log2(x: Integers) -> Integers:
    """Returns the fixed-point log2 of a positive whole number, up to a constant."""
    zeros = lax.clz(x)
    mantissa = ((x << (zeros - 1)) >> (30 - _LOG_BITS)) - (1 << _LOG_BITS)
    fraction = look_up(_log2_of_mantissa, mantissa, 0, (1 << _LOG_BITS) / fixed.ONE)
    return fraction - (zeros << fixed.FRACTION_BITS)


def _log2_of_mantissa(x: portable.Reals) -> portable.Reals:
    return portable.log(1 + x * (fixed.ONE >> _LOG_BITS)) / portable.LN2


@functools.cache
def odds_bank() -> Tables:
    """Returns the tables of binary decisions. Symbol 0 is the likelier answer."""
    likelier = portable.sigmoid(np.arange(_ROWS) / _ROWS_PER_OCTAVE * portable.LN2)
    edges = np.stack([np.zeros(_ROWS), likelier, np.ones(_ROWS)], axis=1)
    return tabulate(edges.ravel(), np.full(_ROWS, 2), np.zeros(_ROWS, int))
