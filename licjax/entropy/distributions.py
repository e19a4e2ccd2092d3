"""Distributions over integers: a likelihood for training, and a row of a fixed bank of tables for coding."""

import abc
import dataclasses
import functools
from typing import ClassVar, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int32, Num

from licjax.coder.tables import Tables, ragged_indices, tabulate
from licjax.layers import fixed, portable
from licjax.layers.bounds import lower_bound

MIN_PROBABILITY = 1e-9

_MAX_SCALE = 256
_MANTISSA_BITS = 4  # 16 scales per octave.
_MAX_MEAN_BITS = 6


class Distribution(Protocol):
    """Has float parameters in training, where `bits` applies, and fixed-point ones when coding."""

    def bits(self, values: Float[Array, "*sites"]) -> Float[Array, "*sites"]:
        """-log2 of the probability of the unit bin around each value."""

    def tables(self) -> Tables:
        """The bank that `rows` refers to. It must not depend on any latent."""

    def rows(self) -> tuple[Int32[Array, "*#sites"], Int32[Array, "*#sites"]]:
        """Each site's row, and the integer that is subtracted from its value before coding."""


def bits_of(probability: Float[Array, "*sites"]) -> Float[Array, "*sites"]:
    return -jnp.log2(lower_bound(probability, MIN_PROBABILITY))


@dataclasses.dataclass(frozen=True)
class LocationScale(abc.ABC):
    """A symmetric density with CDF F, integrated over unit bins: P(v) = F((v + ½ - μ)/σ) - F((v - ½ - μ)/σ).

    Its bank has a row for each scale and each fraction of the mean. Wider rows need fewer fractions.
    """

    mean: Num[Array, "*sites"]
    scale: Num[Array, "*sites"]

    min_scale: ClassVar[float]
    reach: ClassVar[float]
    """How many scales a row spans on each side. Values beyond it are escaped."""

    @staticmethod
    @abc.abstractmethod
    def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
        """F, accurate in the lower tail."""

    @staticmethod
    @abc.abstractmethod
    def portable_cdf(x: portable.Reals) -> portable.Reals:
        """F, built from `licjax.layers.portable`."""

    def bits(self, values: Float[Array, "*sites"]) -> Float[Array, "*sites"]:
        scale = lower_bound(self.scale, self.min_scale)
        distance = jnp.abs(values - self.mean)  # In the lower tail the two terms do not cancel.
        return bits_of(self.cdf((0.5 - distance) / scale) - self.cdf((-0.5 - distance) / scale))

    def tables(self) -> Tables:
        return _bank(type(self))[0]

    def rows(self) -> tuple[Int32[Array, "*sites"], Int32[Array, "*sites"]]:
        if not (fixed.is_fixed(self.mean) and fixed.is_fixed(self.scale)):
            raise TypeError("a distribution has float parameters while coding; use licjax.layers throughout")
        smallest = round(self.min_scale * fixed.ONE)
        scale = jnp.clip(self.scale, smallest, _MAX_SCALE * fixed.ONE - 1)
        octave = 31 - lax.clz(scale)
        level = (octave << _MANTISSA_BITS) + (scale >> (octave - _MANTISSA_BITS)) - _level(smallest)
        mean_bits = jnp.clip(fixed.FRACTION_BITS + 4 - octave, 0, _MAX_MEAN_BITS)
        mean = fixed.round_shift(self.mean, fixed.FRACTION_BITS - mean_bits)
        centre = fixed.round_shift(mean, mean_bits)
        return jnp.take(_bank(type(self))[1], level, mode="clip") + mean - (centre << mean_bits), centre


class Gaussian(LocationScale):
    min_scale = 0.11
    reach = 4.5

    @staticmethod
    def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
        return 0.5 * jax.scipy.special.erfc(-(0.5**0.5) * x)

    portable_cdf = staticmethod(portable.normal_cdf)


class Laplace(LocationScale):
    min_scale = 0.04
    reach = 10.0

    @staticmethod
    def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
        tail = 0.5 * jnp.exp(-jnp.abs(x))
        return jnp.where(x < 0, tail, 1 - tail)

    @staticmethod
    def portable_cdf(x: portable.Reals) -> portable.Reals:
        tail = 0.5 * portable.exp(-np.abs(x))
        return np.where(x < 0, tail, 1 - tail)


def _level(scale: int) -> int:
    """The exponent and leading bits of a fixed-point scale, which together grow like its logarithm."""
    octave = scale.bit_length() - 1
    return (octave << _MANTISSA_BITS) + (scale >> (octave - _MANTISSA_BITS))


@functools.cache
def _bank(family: type[LocationScale]) -> tuple[Tables, Int32[np.ndarray, "levels"]]:
    """The tables, and for each level of scale the row whose mean is a whole number."""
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
