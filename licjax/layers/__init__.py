"""The building blocks of models.

Transforms may use any Flax layer. An entropy model runs in integers when it codes a file, so it is built from
these, sums and rearrangements: each but `GDN` has an integer twin, which it runs when it is given integers.
"""

from licjax.forms.phases import depth_to_space
from licjax.integer.fixed import parameter, unit
from licjax.layers.activations import PReLU, exp, gated, leaky_relu, relu, sigmoid, times_power_of_two
from licjax.layers.gdn import GDN
from licjax.layers.linear import Conv, Dense, TransposedConv
from licjax.layers.quantisers import Quantise, Quantised

__all__ = [
    "GDN",
    "Conv",
    "Dense",
    "PReLU",
    "Quantise",
    "Quantised",
    "TransposedConv",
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
