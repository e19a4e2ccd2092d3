"""The distribution of a transform coefficient whose encoder prefers 0, since that costs least."""

import functools

import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Num

from licjax.coder.tables import TOTAL, Tables, ragged_indices, tabulate
from licjax.entropy.distributions import LATENT_LIMIT, Floats, Integers, Tabulated
from licjax.integer import fixed, portable
from licjax.layers.activations import bounded

LOG_SCALES = (-3, 5)

_LEVEL_BITS = 4  # 16 scales for each factor of e.
_MEAN_BITS = 5
_WIDE = 1  # From this logarithm of the scale on, neither the dead zone nor the mean's fraction matters.
_NARROW_LEVELS = (_WIDE - LOG_SCALES[0]) << _LEVEL_BITS
_REACH = 11  # In scales.
_WIDENING = 0.125


@flax.struct.dataclass
class DeadZone(Tabulated):
    """A logistic density over unit bins. If its mean rounds to 0, the bin of 0 is wider, and others make way.

    The logarithm of the scale is held within `LOG_SCALES`.
    """

    mean: Num[Array, "*sites"]
    log_scale: Num[Array, "*sites"]

    def bits(self, values: Floats) -> Floats:
        log_scale = bounded(self.log_scale, *LOG_SCALES)
        whole, slope = jnp.round(lax.stop_gradient(values)), jnp.exp(-log_scale)
        widening = _WIDENING * ((jnp.abs(self.mean) < 0.5) & (log_scale < _WIDE))
        distance = jnp.abs(values + jnp.sign(whole) * widening - self.mean)
        half = 0.5 + widening * (whole == 0)
        mass = jax.nn.sigmoid((half - distance) * slope) - jax.nn.sigmoid((-half - distance) * slope)
        return -jnp.log2(mass + 1 / TOTAL)

    def mean_and_scale(self) -> tuple[Floats, Floats]:
        return self.mean, jnp.exp(jnp.clip(self.log_scale, *LOG_SCALES))

    def tables(self) -> Tables:
        return bank()

    def rows(self) -> tuple[Integers, Integers]:
        low, high = (x * fixed.ONE for x in LOG_SCALES)
        level = (jnp.clip(self.log_scale, low, high - 1) - low) >> (fixed.FRACTION_BITS - _LEVEL_BITS)
        limit = LATENT_LIMIT * fixed.ONE
        mean = fixed.round_shift(jnp.clip(self.mean, -limit, limit), fixed.FRACTION_BITS - _MEAN_BITS)
        centre = fixed.round_shift(mean, _MEAN_BITS)
        fraction = mean - (centre << _MEAN_BITS) + (1 << _MEAN_BITS) // 2
        narrow = ((2 * level + (centre == 0)) << _MEAN_BITS) + fraction
        wide = (2 * _NARROW_LEVELS << _MEAN_BITS) + level - _NARROW_LEVELS
        return jnp.where(level < _NARROW_LEVELS, narrow, wide), centre


@functools.cache
def bank() -> Tables:
    """Builds a row for each wide scale, and for a narrow one two for each fraction of the mean."""
    levels, fractions = np.arange((LOG_SCALES[1] - LOG_SCALES[0]) << _LEVEL_BITS), 1 << _MEAN_BITS
    level, index = ragged_indices(np.where(levels < _NARROW_LEVELS, 2 * fractions, 1))
    scales = portable.exp((level + 0.5) / (1 << _LEVEL_BITS) + LOG_SCALES[0])
    means = (index % fractions / fractions - 0.5) * (level < _NARROW_LEVELS)
    half = np.ceil(_REACH * scales).astype(np.int64)
    row, edge = ragged_indices(2 * half + 2)
    edges = edge - half[row] - 0.5
    edges += np.sign(edges) * _WIDENING * (index >= fractions)[row]
    return tabulate(portable.sigmoid((edges - means[row]) / scales[row]), 2 * half + 1, -half)
