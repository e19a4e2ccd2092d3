"""Distributions and context models. One definition serves training, encoding and decoding: see `Stream`."""

from licjax.entropy.chains import Categorical, Mixture
from licjax.entropy.context import ContextModel, MaskedConv
from licjax.entropy.distributions import Distribution, Gaussian, Laplace, Logistic
from licjax.entropy.factorised import FactorisedDensity
from licjax.entropy.schedule import Checkerboard, Schedule
from licjax.entropy.sites import Features, Field, Sites
from licjax.entropy.stream import Stream

__all__ = [
    "Categorical",
    "Checkerboard",
    "ContextModel",
    "Distribution",
    "FactorisedDensity",
    "Features",
    "Field",
    "Gaussian",
    "Laplace",
    "Logistic",
    "MaskedConv",
    "Mixture",
    "Schedule",
    "Sites",
    "Stream",
]
