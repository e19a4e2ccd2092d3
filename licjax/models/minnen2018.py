"""Minnen et al. 2018, "Joint autoregressive and hierarchical priors for learned image compression"."""

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import (
    ContextModel,
    FactorisedDensity,
    Field,
    Gaussian,
    MaskedConv,
    Schedule,
    Sites,
    Stream,
)
from licjax.layers import Dense, Quantise, Quantised, leaky_relu
from licjax.models.balle2018 import Analysis, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.models.model import Images, Latents, Model


class JointContext(ContextModel):
    """A causal 5×5 convolution over ŷ, joined with h_s(ẑ) by three 1×1 layers that give σ and μ."""

    width: int | None = None
    """What stands for M in its hidden layers."""

    # The tap one row up and two columns right must lie on an earlier plane.
    schedule = Schedule(col=1, row=3)

    @nn.compact
    def __call__(self, sites: Sites, y: Field, hyper: Field) -> Gaussian:
        latent, width = y.shape[-1], self.width or y.shape[-1]
        x = jnp.concatenate([sites.at(hyper), MaskedConv(2 * width, 5)(sites, y)], axis=-1)
        for features in (10 * width // 3, 8 * width // 3):
            x = leaky_relu(Dense(features)(x))
        scale, mean = jnp.split(Dense(2 * latent)(x), 2, axis=-1)
        return Gaussian(mean, scale)


class JointPriors(nn.Module):
    hidden: int
    context: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        z = stream.code("z", FactorisedDensity(self.hidden, name="hyperprior")())
        widths = (self.context, 3 * self.context // 2, 2 * self.context)
        hyper = HyperSynthesis(widths, leaky_relu, name="hyper_synthesis")(z)
        stream.code_in_context("y", JointContext(self.context, name="context"), hyper)


class Minnen2018(Model):
    """Minnen et al. 2018: a hyperprior and a masked convolution give each mean and scale together."""

    hidden: int = 192
    """N."""
    latent: int = 192
    """M."""
    transform_widths: tuple[int, ...] = ()
    """Those of the hidden layers of g_a and g_s, from the picture's side on, if they are not all N."""
    context_hidden: int | None = None
    """What stands for M in the hidden layers of h_s and the context model, to make them narrower."""

    def setup(self) -> None:
        self.analysis = Analysis(self.transform_widths or self.hidden, self.latent)
        self.synthesis = Synthesis(self.transform_widths or self.hidden)
        self.hyper_analysis = HyperAnalysis(self.hidden, leaky_relu)
        self.entropy_model = JointPriors(self.hidden, self.context_hidden or self.latent)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = self.analysis(images)
        return {"y": quantise(y), "z": quantise(self.hyper_analysis(y))}

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(latents["y"])
