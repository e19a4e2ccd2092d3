"""The building blocks of models.

Transforms may use any Flax layer. An entropy model runs in integers when it codes a file, so it is built from
these, sums and rearrangements: each but `GDN` has an integer twin, which it runs when it is given integers.
"""

from licjax.integer.fixed import parameter, unit
from licjax.layers.activations import (
    PReLU,
    exp,
    gated,
    leaky_relu,
    relu,
    sigmoid,
    softmax,
    times_power_of_two,
)
from licjax.layers.attention import WindowAttention
from licjax.layers.canvas import clear_margin
from licjax.layers.gdn import GDN
from licjax.layers.layer_norm import LayerNorm
from licjax.layers.linear import Conv, Dense, TransposedConv
from licjax.layers.pooling import Pool
from licjax.layers.quantisers import Quantise, Quantised, channel_groups
from licjax.ops.phases import depth_to_space

__all__ = [
    "GDN",
    "Conv",
    "Dense",
    "LayerNorm",
    "PReLU",
    "Pool",
    "Quantise",
    "Quantised",
    "TransposedConv",
    "WindowAttention",
    "channel_groups",
    "clear_margin",
    "depth_to_space",
    "exp",
    "gated",
    "leaky_relu",
    "parameter",
    "relu",
    "sigmoid",
    "softmax",
    "times_power_of_two",
    "unit",
]
