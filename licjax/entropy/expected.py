"""The expected bits of latents that lie between two codable values, for the encoder's search."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from licjax.entropy.about_mean import UNIT_BITS, AboutMean
from licjax.entropy.distributions import Distribution
from licjax.entropy.sites import Features
from licjax.entropy.stream import Estimator
from licjax.layers.quantisers import Quantised


class Expectation(Estimator):
    """Counts bits as if a value at the fraction p of a step were rounded up with the chance p.

    It also charges `variance_bits` for each unit of that rounding's variance, p·(1 - p).
    """

    def __init__(self, latents: Mapping[str, Quantised], variance_bits: Float[Array, ""]) -> None:
        super().__init__(latents)
        self.steps: dict[str, int] = {}
        """The distance between the codable values of each latent."""
        self._variance_bits = variance_bits

    def _bits(self, name: str, distribution: Distribution, values: Features) -> Features:
        step, origin = 1, jnp.zeros_like(values)
        if isinstance(distribution, AboutMean):
            step, origin = 2**UNIT_BITS, 2**UNIT_BITS * distribution.gaussian.mean
        self.steps[name] = step
        up = (values - origin) / step % 1
        below = lax.stop_gradient(origin + step * jnp.floor((values - origin) / step))
        bits = (1 - up) * distribution.bits(below) + up * distribution.bits(below + step)
        return bits + self._variance_bits * up * (1 - up)
