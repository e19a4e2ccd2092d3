"""The models of CompressAI's zoo as it builds them, for imported weights. They code, and do not train.

CompressAI rounds ẑ about each channel's median, ŷ about its mean, and each scale up to one of 64.
Doing the same reproduces its rates.
"""

import functools
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Num

from licjax.entropy import ContextModel, FactorisedDensity, Gaussian, Sites, Stream
from licjax.entropy.sites import Field
from licjax.importing import cheng2020
from licjax.integer import portable
from licjax.layers import Quantise, Quantised, leaky_relu, parameter, relu
from licjax.layers.activations import round_up_to
from licjax.models.balle2018 import Analysis, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.models.capabilities import RoundingAboutMean
from licjax.models.minnen2018 import JointContext
from licjax.models.model import Images, Latents, Model

Kind = Literal["bmshj2018-hyperprior", "mbt2018-mean", "mbt2018"]

_SCALES = Gaussian.min_scale * portable.exp(
    portable.log(np.array([256 / Gaussian.min_scale])) * np.arange(64) / 63
)


def _gaussian(mean: Num[Array, "*sites"], scale: Num[Array, "*sites"]) -> Gaussian:
    return Gaussian(mean, round_up_to(scale, _SCALES))


class Context(ContextModel):
    schedule = JointContext.schedule

    @nn.compact
    def __call__(self, sites: Sites, y: Field, hyper: Field) -> Gaussian:
        joint = JointContext(name="joint")(sites, y, hyper)
        return _gaussian(joint.mean, joint.scale)


class Priors(nn.Module):
    kind: Kind | Literal["cheng2020"]
    hidden: int
    latent: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        z = stream.code("z", FactorisedDensity(self.hidden, 4, name="hyperprior")())
        z += parameter(self, "medians", nn.initializers.zeros, (1, 1, 1, self.hidden))
        hyper_synthesis = functools.partial(HyperSynthesis, name="hyper_synthesis")
        if self.kind == "bmshj2018-hyperprior":
            scale = hyper_synthesis((self.hidden, self.hidden, self.latent))(z)
            stream.code("y", _gaussian(jnp.zeros_like(scale), scale))
            return
        if self.kind == "cheng2020":
            hyper = cheng2020.HyperSynthesis(self.latent, name="hyper_synthesis")(z)
        else:
            hyper = hyper_synthesis((self.latent, 3 * self.latent // 2, 2 * self.latent), leaky_relu)(z)
        if self.kind != "mbt2018-mean":
            stream.code_in_context("y", Context(name="context"), hyper)
        else:
            scale, mean = jnp.split(hyper, 2, axis=-1)
            stream.code("y", _gaussian(mean, scale))


class CompressAI(RoundingAboutMean):
    """An imported bmshj2018-hyperprior, mbt2018-mean or mbt2018."""

    kind: Kind = "mbt2018"
    hidden: int = 192
    """The channels of the hidden layers, CompressAI's N."""
    latent: int = 192
    """The channels of the latent, CompressAI's M."""

    @property
    def about_mean(self) -> tuple[str, ...]:
        return () if self.kind == "bmshj2018-hyperprior" else ("y",)

    def setup(self) -> None:
        self.analysis = Analysis(self.hidden, self.latent)
        self.synthesis = Synthesis(self.hidden)
        self.hyper_analysis = HyperAnalysis(self.hidden, leaky_relu if self.about_mean else relu)
        self.entropy_model = Priors(self.kind, self.hidden, self.latent)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = self.analysis(images)
        z = self.hyper_analysis(y if self.about_mean else jnp.abs(y))
        return {"y": quantise(y), "z": quantise(z)}

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(latents["y"])


class FactorisedPrior(nn.Module):
    @nn.compact
    def __call__(self, stream: Stream) -> None:
        stream.code("y", FactorisedDensity(stream.shape("y")[-1], 4, name="prior")())


class CompressAIFactorised(Model):
    hidden: int = 128
    """The channels of the hidden layers, CompressAI's N."""
    latent: int = 192
    """The channels of the latent, CompressAI's M."""

    stride = 16

    @property
    def kind(self) -> str:
        return "bmshj2018-factorized"

    def setup(self) -> None:
        self.analysis = Analysis(self.hidden, self.latent)
        self.synthesis = Synthesis(self.hidden)
        self.entropy_model = FactorisedPrior()
        self.medians = self.param("medians", nn.initializers.zeros, (1, 1, 1, self.latent))

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return {"y": quantise(self.analysis(images) - self.medians)}

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(latents["y"] + self.medians)


class CompressAICheng(RoundingAboutMean):
    """Cheng 2020's transforms around mbt2018's single Gaussian, where the paper has a mixture."""

    kind: Literal["cheng2020-anchor", "cheng2020-attn"] = "cheng2020-anchor"
    hidden: int = 192
    """The channels of the hidden layers and of the latent, CompressAI's N."""

    margin = 192

    def setup(self) -> None:
        self.analysis = cheng2020.Analysis(self.hidden, self.kind == "cheng2020-attn")
        self.synthesis = cheng2020.Synthesis(self.hidden, self.kind == "cheng2020-attn")
        self.hyper_analysis = cheng2020.HyperAnalysis(self.hidden)
        self.entropy_model = Priors("cheng2020", self.hidden, self.hidden)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = self.analysis(images)
        return {"y": quantise(y), "z": quantise(self.hyper_analysis(y))}

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(latents["y"])
