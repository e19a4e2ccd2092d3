"""Layer normalisation (Ba, Kiros and Hinton 2016), in floats or in fixed point."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, Num

from licjax.integer import fixed
from licjax.layers.activations import gated, look_up

_EPSILON = 2.0**-10  # Larger than is usual, since a smaller spread would be mostly rounding.


class LayerNorm(nn.Module):
    """Gives each site's channels the mean 0 and the variance 1, and then a learned scale and bias.

    The integer twin takes up to 1,024 channels, and holds them within ±255.
    """

    @nn.compact
    def __call__(self, x: Num[Array, "*sites channels"]) -> Num[Array, "*sites channels"]:
        scale, bias = (
            jnp.broadcast_to(fixed.parameter(self, name, first, x.shape[-1:]), x.shape)
            for name, first in (("scale", nn.initializers.ones), ("bias", nn.initializers.zeros))
        )
        if fixed.is_fixed(x):
            return gated(scale, _standardised(x)) + bias
        x = x - x.mean(axis=-1, keepdims=True)
        return gated(scale, x * lax.rsqrt(jnp.square(x).mean(axis=-1, keepdims=True) + _EPSILON)) + bias


def _standardised(x: Int32[Array, "*sites channels"]) -> Int32[Array, "*sites channels"]:
    x, count = jnp.clip(x, -255 * fixed.ONE, 255 * fixed.ONE), x.shape[-1]
    x -= fixed.divide(x.sum(axis=-1, keepdims=True), count)
    # Each site is scaled to 10 bits, so that its squares add up within int32, and its variance to 12.
    shift = jnp.maximum(22 - lax.clz(jnp.abs(x).max(axis=-1, keepdims=True)), 0)
    x = fixed.round_shift(x, shift)
    variance = jnp.square(x).sum(axis=-1, keepdims=True) // count + (
        round(_EPSILON * fixed.ONE**2) >> 2 * shift
    )
    halvings = jnp.maximum(21 - lax.clz(variance), 0) // 2
    root = look_up(np.sqrt, variance >> 2 * halvings, 0, 4) << halvings  # It is 32 times too large.
    return fixed.divide(x << fixed.FRACTION_BITS + 5, root)
