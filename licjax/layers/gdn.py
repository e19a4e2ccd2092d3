"""Generalised divisive normalisation (Ballé, Laparra and Simoncelli 2016)."""

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from licjax.layers.activations import lower_bound
from licjax.layers.linear import multiplying_in
from licjax.ops.sitewise import sitewise

_PEDESTAL = 2.0**-36


class GDN(nn.Module):
    """Computes out_i = x_i / sqrt(β_i + Σ_j γ_ij x_j²). The inverse, for synthesis, multiplies instead."""

    inverse: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "*sites channels"]) -> Float[Array, "*sites channels"]:
        channels, precision = x.shape[-1], multiplying_in.get()
        beta = self._at_least(1e-6, self.param("beta", lambda _: stored_form(jnp.ones(channels))))
        gamma = self._at_least(0.0, self.param("gamma", lambda _: stored_form(0.1 * jnp.eye(channels))))

        def normalised(x: Array, gamma: Array, beta: Array) -> Array:
            energy = jnp.square(x).astype(precision) @ gamma.astype(precision)
            energy = energy.astype(x.dtype) + jnp.broadcast_to(beta, x.shape)
            return x * (jnp.sqrt(energy) if self.inverse else lax.rsqrt(energy))

        return sitewise(normalised, x, gamma, beta)

    @staticmethod
    def _at_least(minimum: float, stored: Float[Array, "..."]) -> Float[Array, "..."]:
        return jnp.square(lower_bound(stored, (minimum + _PEDESTAL) ** 0.5)) - _PEDESTAL


def stored_form(value: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Returns the parameter for a value of β or γ: its root, so that small values take small steps."""
    return jnp.sqrt(value + _PEDESTAL)
