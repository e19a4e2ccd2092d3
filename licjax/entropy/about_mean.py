"""Latents that are rounded about their mean, ŷ = round(y - μ) + μ, in floats and in integers.

Such a latent is stored in fixed point, and only round(y - μ) is coded. Coarser units would shift the many
channels whose mean is constant, and the picture with them.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from licjax.coder.tables import Tables
from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import FINE_LIMIT, Coded, Distribution, Integers, LocationScale, Mask, Read
from licjax.entropy.sites import Features, Field
from licjax.entropy.stream import Estimator
from licjax.errors import LicjaxError
from licjax.integer.fixed import FRACTION_BITS, ONE, round_shift
from licjax.layers import Quantised


@dataclasses.dataclass(frozen=True)
class AboutMean:
    """Codes fixed-point values by their whole steps from the mean of a distribution."""

    inner: LocationScale

    def tables(self) -> Tables:
        return self.inner.tables()

    def nearest(self, values: Integers) -> Integers:
        steps = round_shift(
            jnp.clip(values, ONE - FINE_LIMIT, FINE_LIMIT - ONE) - self._mean(), FRACTION_BITS
        )
        return self._mean() + (steps << FRACTION_BITS)

    def write(self, values: Integers, coded: Mask) -> Coded:
        return self._centred().write((values - self._mean()) >> FRACTION_BITS, coded)

    def read(self, coded: Mask, state: Any, read: Read) -> tuple[Any, Integers]:
        state, steps = self._centred().read(coded, state, read)
        return state, self._mean() + (steps << FRACTION_BITS)

    def _centred(self) -> LocationScale:
        return dataclasses.replace(self.inner, mean=jnp.zeros_like(self.inner.mean))

    def _mean(self) -> Integers:
        return jnp.clip(self.inner.mean, -FINE_LIMIT, FINE_LIMIT)


def rounded_about(distribution: Distribution, values: Features) -> Features:
    """Returns round(y - μ) + μ, with the identity as gradient."""
    if not isinstance(distribution, LocationScale):
        raise LicjaxError("a latent in about_mean has no single mean; give a Gaussian, Laplace or Logistic")
    return values + lax.stop_gradient(distribution.mean + jnp.round(values - distribution.mean) - values)


class RoundingEstimator(Estimator):
    """Counts bits, and rounds the latents of `about_mean` as their means become known.

    A context model runs twice, and reads the first pass's rounding in the second. That is exact for a
    checkerboard, and has the right statistics for a longer schedule.
    """

    def __init__(self, latents: Mapping[str, Quantised], key: Array | None = None) -> None:
        super().__init__(dict(latents), key)
        self._given = latents

    def code(self, name: str, distribution: Distribution) -> Field:
        super().code(name, distribution)
        return self._split(self.latents[name].value)

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        if name in self.about_mean:
            samples = None
            super().code_in_context(name, model, *side)
        super().code_in_context(name, model, *side, samples=samples)
        return self._split(self.latents[name].value)

    def _bits(self, name: str, distribution: Distribution, values: Features) -> Features:
        if name in self.about_mean:
            wanted = self._split(self._given[name].value).reshape(values.shape)
            rounded = rounded_about(distribution, wanted)
            whole = self._join(rounded.reshape(self.shape(name)))
            self.latents = {**self.latents, name: self._given[name]._replace(value=whole)}
            values = jnp.where(values == wanted, rounded, values)  # Otherwise they have training's noise.
        return super()._bits(name, distribution, values)
