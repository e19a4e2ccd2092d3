"""Generalised divisive normalisation (Ballé, Laparra and Simoncelli 2016)."""

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from licjax.forms.sitewise import sitewise
from licjax.layers.bounds import lower_bound

_PEDESTAL = 2.0**-36


class GDN(nn.Module):
    """out_i = x_i / sqrt(β_i + Σ_j γ_ij x_j²). The inverse form, for synthesis, multiplies by that root."""

    inverse: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "*sites channels"]) -> Float[Array, "*sites channels"]:
        channels = x.shape[-1]
        beta = self._at_least(1e-6, self.param("beta", lambda _: stored_form(jnp.ones(channels))))
        gamma = self._at_least(0.0, self.param("gamma", lambda _: stored_form(0.1 * jnp.eye(channels))))

        def normalised(x: Array, gamma: Array, beta: Array) -> Array:
            energy = jnp.square(x) @ gamma + jnp.broadcast_to(beta, x.shape)
            return x * (jnp.sqrt(energy) if self.inverse else lax.rsqrt(energy))

        return sitewise(normalised, x, gamma, beta)

    @staticmethod
    def _at_least(minimum: float, stored: Float[Array, "..."]) -> Float[Array, "..."]:
        return jnp.square(lower_bound(stored, (minimum + _PEDESTAL) ** 0.5)) - _PEDESTAL


def stored_form(value: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Parameters are kept as roots, so that small ones take small steps."""
    return jnp.sqrt(value + _PEDESTAL)
