"""The building blocks of models.

Layers and activations that may stand in an entropy model have an integer twin, which they run when given
integers. See `licjax.layers.fixed`.
"""

from licjax.layers.activations import PReLU, exp, leaky_relu, relu, sigmoid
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
    "exp",
    "leaky_relu",
    "relu",
    "sigmoid",
]
