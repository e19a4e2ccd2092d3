"""Latents that are rounded about their mean, ŷ = round(y - μ) + μ, as in CompressAI.

Such a latent is stored in units of 1/1024, and only round(y - μ) is coded. Coarser units would shift the
many channels whose mean is constant, and the picture with them.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp

from licjax.coder.tables import Tables
from licjax.entropy.distributions import FINE_LIMIT, Coded, Floats, Gaussian, Integers, Mask, Read
from licjax.integer import fixed

UNIT_BITS = fixed.FRACTION_BITS


@dataclasses.dataclass(frozen=True)
class AboutMean:
    gaussian: Gaussian

    def bits(self, values: Floats) -> Floats:
        return self._centred().bits(jnp.round(values / 2**UNIT_BITS - self.gaussian.mean))

    def mean_and_scale(self) -> tuple[Floats, Floats]:
        """Returns both in the latent's own units."""
        mean, scale = self.gaussian.mean_and_scale()
        return mean * 2**UNIT_BITS, scale * 2**UNIT_BITS

    def tables(self) -> Tables:
        return self.gaussian.tables()

    def nearest(self, values: Integers) -> Integers:
        limit = FINE_LIMIT - 2**UNIT_BITS
        steps = fixed.round_shift(jnp.clip(values, -limit, limit) - self._mean(), UNIT_BITS)
        return self._mean() + (steps << UNIT_BITS)

    def write(self, values: Integers, coded: Mask) -> Coded:
        return self._centred().write((values - self._mean()) >> UNIT_BITS, coded)

    def read(self, coded: Mask, state: Any, read: Read) -> tuple[Any, Integers]:
        state, steps = self._centred().read(coded, state, read)
        return state, self._mean() + (steps << UNIT_BITS)

    def _centred(self) -> Gaussian:
        return Gaussian(jnp.zeros_like(self.gaussian.mean), self.gaussian.scale)

    def _mean(self) -> Integers:
        return jnp.clip(self.gaussian.mean, -FINE_LIMIT, FINE_LIMIT)
