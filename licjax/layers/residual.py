"""Stacks of convolutions that several transforms share."""

import flax.linen as nn
from jaxtyping import Array, Float

from licjax.layers.activations import Activation
from licjax.layers.linear import Conv

Maps = Float[Array, "batch height width channels"]

BRANCH_GAIN = 0.3
"""The initial amplitude of a residual branch, which lets deep stacks train without normalisation."""


class Residual(nn.Module):
    """Adds to x the result of a 3×3 convolution, the activation, and another such convolution."""

    activation: Activation

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        return x + Conv(x.shape[-1], gain=BRANCH_GAIN)(self.activation(Conv(x.shape[-1])(x)))
