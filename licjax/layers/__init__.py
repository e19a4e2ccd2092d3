"""The building blocks of models.

Transforms may use any Flax layer. An entropy model runs in integers when it codes a file, so it is built from
these, sums and rearrangements: each but `GDN` has an integer twin, which it runs when it is given integers.
"""

from licjax.integer.fixed import parameter, unit
from licjax.layers.activations import PReLU, exp, gated, leaky_relu, relu, sigmoid, times_power_of_two
from licjax.layers.canvas import clear_margin
from licjax.layers.gdn import GDN
from licjax.layers.linear import Conv, Dense, TransposedConv
from licjax.layers.quantisers import Quantise, Quantised
from licjax.ops.phases import depth_to_space

__all__ = [
    "GDN",
    "Conv",
    "Dense",
    "PReLU",
    "Quantise",
    "Quantised",
    "TransposedConv",
    "clear_margin",
    "depth_to_space",
    "exp",
    "gated",
    "leaky_relu",
    "parameter",
    "relu",
    "sigmoid",
    "times_power_of_two",
    "unit",
]
