"""Distributions over integers: a likelihood for training, and a row of a fixed bank of tables for coding."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Int32, Num

from licjax.coder.tables import SKIP, TOTAL, Tables, ragged_indices, tabulate
from licjax.compilation.compiler import barrier
from licjax.compilation.scoped import Scoped
from licjax.integer import fixed, portable
from licjax.layers.activations import look_up, lower_bound

MIN_PROBABILITY = 1e-9
LATENT_LIMIT = 2**15 - 1
"""Latents are stored as int16."""
FINE_LIMIT = 2**19 - 1
"""Except those that are rounded about their mean, which are stored in fixed point."""

_MAX_SCALE = 256
_MANTISSA_BITS = 4  # 16 scales per octave.
_MAX_MEAN_BITS = 6
_SLOPE_BITS = 26
_CDF_REACH = 16  # In scales. With `_SLOPE_BITS`, a distance times a slope stays within 2**30.

counting_escapes = Scoped(False)
"""Whether a value far from its mean costs what it does in a file, rather than up to 30 bits."""

Floats = Float[Array, "*sites"]
Integers = Int32[Array, "*sites"]
Mask = Bool[Array, "*sites"]
Read = Callable[[Any, Integers], tuple[Any, Integers]]
"""From a range decoder's state and a row for each site, to its next state and the symbols."""


class Coded(NamedTuple):
    rows: Int[Array, "rounds *sites"]
    values: Int[Array, "rounds *sites"]


class Distribution(Protocol):
    """What a stream needs of a distribution. Its parameters are floats in training, and else fixed point.

    If it also has a method `mean_and_scale`, then `Codec.inspect` and reports show those two.
    """

    def bits(self, values: Floats) -> Floats:
        """Returns -log2 of the probability of the unit bin around each value, in floats."""

    def tables(self) -> Tables:
        """Returns the bank that its rows refer to, which must not depend on any latent."""

    def write(self, values: Integers, coded: Mask) -> Coded:
        """Returns the rows and symbols to give the range coder for the values at the coded sites."""

    def read(self, coded: Mask, state: Any, read: Read) -> tuple[Any, Integers]:
        """Returns the range decoder's next state, and the values at the coded sites."""


class Tabulated(abc.ABC):
    """A distribution that is one row of its bank, so that a value is one symbol."""

    @abc.abstractmethod
    def rows(self) -> tuple[Int32[Array, "*#sites"], Int32[Array, "*#sites"]]:
        """Returns each site's row, and the integer that is subtracted from its value before coding."""

    def write(self, values: Integers, coded: Mask) -> Coded:
        rows, centres = self._rows_at(coded)
        return Coded(rows[None], (values - centres)[None])

    def read(self, coded: Mask, state: Any, read: Read) -> tuple[Any, Integers]:
        rows, centres = self._rows_at(coded)
        state, symbols = read(state, rows)
        return state, symbols + centres

    def _rows_at(self, coded: Mask) -> tuple[Integers, Integers]:
        rows, centres = (jnp.broadcast_to(part, coded.shape) for part in barrier(self.rows()))
        return barrier(jnp.where(coded, rows, SKIP)), centres


def bits_of(probability: Floats) -> Floats:
    return -jnp.log2(lower_bound(probability, MIN_PROBABILITY))


@dataclasses.dataclass(frozen=True)
class LocationScale(Tabulated):
    """A symmetric density with CDF F, integrated over unit bins: P(v) = F((v + ½ - μ)/σ) - F((v - ½ - μ)/σ).

    Its bank has a row for each scale and each fraction of the mean. Wider rows need fewer fractions.
    """

    mean: Num[Array, "*sites"]
    scale: Num[Array, "*sites"]

    min_scale: ClassVar[float]
    reach: ClassVar[float]
    """How many scales a row spans on each side. Values beyond it are escaped."""
    variance: ClassVar[float] = 1.0
    """At a scale of 1."""

    @staticmethod
    @abc.abstractmethod
    def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
        """Computes F, accurately in the lower tail."""

    @staticmethod
    @abc.abstractmethod
    def portable_cdf(x: portable.Reals) -> portable.Reals:
        """Computes F with `licjax.integer.portable`."""

    def bits(self, values: Floats) -> Floats:
        scale = lower_bound(self.scale, self.min_scale)
        distance = jnp.abs(values - self.mean)  # In the lower tail the two terms do not cancel.
        probability = self.cdf((0.5 - distance) / scale) - self.cdf((-0.5 - distance) / scale)
        if not counting_escapes.get():
            return bits_of(probability)
        # Every symbol of a row has a count. Beyond the row, a gamma code and a sign follow the escape symbol.
        beyond = jnp.maximum(distance - jnp.maximum(self.reach * scale + 0.5, 1), 0)
        return 2 * jnp.log2(1 + beyond) - jnp.log2(lower_bound(probability, 1 / TOTAL))

    def mean_and_scale(self) -> tuple[Floats, Floats]:
        """Returns μ and σ as `bits` uses them."""
        return self.mean, lower_bound(self.scale, self.min_scale)

    def mass_between(self, lower: Floats, upper: Floats) -> Floats:
        side = jnp.where(lower + upper > 2 * self.mean, -1.0, 1.0)  # The lower tail, as in `bits`.
        slope = side / lower_bound(self.scale, self.min_scale)
        return side * (self.cdf((upper - self.mean) * slope) - self.cdf((lower - self.mean) * slope))

    def slope(self) -> Integers:
        """Returns the reciprocal of a fixed-point scale, for `fixed_cdf`."""
        return lax.div(jnp.int32(1 << _SLOPE_BITS), self._bounded_scale())

    def fixed_cdf(self, point: Integers, slope: Integers) -> Integers:
        """Returns 2**30 · F((point - μ)/σ)."""
        reach = _CDF_REACH * self._bounded_scale()
        distance = jnp.clip(point - self.mean, -reach, reach)
        standard = fixed.round_shift(distance * slope, _SLOPE_BITS - fixed.FRACTION_BITS)
        return look_up(self._fine_cdf, standard, -_CDF_REACH, _CDF_REACH) << 1

    @classmethod
    def _fine_cdf(cls, x: portable.Reals) -> portable.Reals:
        return cls.portable_cdf(x) * 2.0 ** (29 - fixed.FRACTION_BITS)

    def _bounded_scale(self) -> Integers:
        if not (fixed.is_fixed(self.mean) and fixed.is_fixed(self.scale)):
            raise TypeError("a distribution has float parameters while coding; use licjax.layers throughout")
        return jnp.clip(self.scale, round(self.min_scale * fixed.ONE), _MAX_SCALE * fixed.ONE - 1)

    def tables(self) -> Tables:
        return _bank(type(self))[0]

    def rows(self) -> tuple[Integers, Integers]:
        scale, smallest = self._bounded_scale(), round(self.min_scale * fixed.ONE)
        octave = 31 - lax.clz(scale)
        level = (octave << _MANTISSA_BITS) + (scale >> (octave - _MANTISSA_BITS)) - _level(smallest)
        mean_bits = jnp.clip(fixed.FRACTION_BITS + 4 - octave, 0, _MAX_MEAN_BITS)
        mean = fixed.round_shift(self.mean, fixed.FRACTION_BITS - mean_bits)
        centre = fixed.round_shift(mean, mean_bits)
        return jnp.take(_bank(type(self))[1], level, mode="clip") + mean - (centre << mean_bits), centre


class Gaussian(LocationScale):
    """N(mean, scale²) over unit bins: P(v) = Φ((v + ½ - μ)/σ) - Φ((v - ½ - μ)/σ), as in Ballé et al. 2018.

    Build it as `Gaussian(mean, scale)`, from two arrays. The scale is held within 0.11 and 256.
    """

    min_scale = 0.11
    reach = 4.5

    @staticmethod
    def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
        return 0.5 * jax.scipy.special.erfc(-(0.5**0.5) * x)

    portable_cdf = staticmethod(portable.normal_cdf)


class Laplace(LocationScale):
    """`Laplace(mean, scale)` over unit bins. Its heavy tails suit a scale that is only roughly known."""

    min_scale = 0.04
    reach = 10.0
    variance = 2.0

    @staticmethod
    def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
        tail = 0.5 * jnp.exp(-jnp.abs(x))
        return jnp.where(x < 0, tail, 1 - tail)

    @staticmethod
    def portable_cdf(x: portable.Reals) -> portable.Reals:
        tail = 0.5 * portable.exp(-np.abs(x))
        return np.where(x < 0, tail, 1 - tail)


class Logistic(LocationScale):
    """`Logistic(mean, scale)` over unit bins. It is the usual component of a `Mixture` over pixels."""

    min_scale = 0.03
    reach = 10.0
    variance = np.pi**2 / 3

    cdf = staticmethod(jax.nn.sigmoid)
    portable_cdf = staticmethod(portable.sigmoid)


def _level(scale: int) -> int:
    """Returns the exponent and leading bits of a fixed-point scale, which grow like its logarithm."""
    octave = scale.bit_length() - 1
    return (octave << _MANTISSA_BITS) + (scale >> (octave - _MANTISSA_BITS))


@functools.cache
def _bank(family: type[LocationScale]) -> tuple[Tables, Int32[np.ndarray, "levels"]]:
    """Returns the tables, and for each level of scale the row whose mean is a whole number."""
    levels = np.arange(_level(round(family.min_scale * fixed.ONE)), _level(_MAX_SCALE * fixed.ONE))
    octave, mantissa = np.divmod(levels - (1 << _MANTISSA_BITS), 1 << _MANTISSA_BITS)
    # The middle of the whole numbers that share this level.
    scales = (np.ldexp((1 << _MANTISSA_BITS) + mantissa + 0.5, octave - _MANTISSA_BITS) - 0.5) / fixed.ONE
    fractions = 1 << np.clip(fixed.FRACTION_BITS + 4 - octave, 0, _MAX_MEAN_BITS)

    level, index = ragged_indices(fractions)
    means = (index - fractions[level] // 2) / fractions[level]
    half = np.ceil(family.reach * scales[level]).astype(np.int64)
    row, edge = ragged_indices(2 * half + 2)
    edges = family.portable_cdf((edge - half[row] - 0.5 - means[row]) / scales[level][row])
    return tabulate(edges, 2 * half + 1, -half), np.flatnonzero(means == 0).astype(np.int32)
