"""Wu 2021 (team HHC at CLIC 2021): two hyperpriors, and an enhancer in the decoder.

The mean and the scale of ŷ each have their own side information, and there is no context model, so all of ŷ
decodes in one step. The paper gives no widths or kernel sizes; these are our choice, and so
are pixels centred on mid-grey.
"""

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import FactorisedDensity, Gaussian, Stream
from licjax.layers import Conv, Quantise, Quantised, TransposedConv, leaky_relu
from licjax.layers.residual import Maps, Residual
from licjax.models.balle2018 import Analysis, HyperAnalysis, HyperSynthesis, Synthesis
from licjax.models.capabilities import OptionalParts
from licjax.models.model import Images, Latents


class DualHyperprior(nn.Module):
    """μ comes from Minnen's h_s, and σ from Ballé's."""

    hidden: int
    latent: int
    context: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        z = stream.code("z_mean", FactorisedDensity(self.hidden, name="mean_prior")())
        mean = HyperSynthesis((self.context, 3 * self.context // 2, self.latent), leaky_relu, name="mean")(z)
        z = stream.code("z_scale", FactorisedDensity(self.hidden, name="scale_prior")())
        scale = HyperSynthesis((self.hidden, self.hidden, self.latent), name="scale")(z)
        stream.code("y", Gaussian(mean, scale))


class Enhancer(nn.Module):
    """Predicts the error that is left in the coarse image, from that image and the features of g_s."""

    width: int

    @nn.compact
    def __call__(self, coarse: Images, features: Maps) -> Images:
        x = Conv(self.width)(jnp.concatenate([coarse, TransposedConv(self.width)(features)], axis=-1))
        for _ in range(4):
            x = Residual(leaky_relu)(x)
        return coarse + Conv(3, gain=0.0)(x)


class Wu2021(OptionalParts):
    """Wu 2021: a hyperprior each for mean and scale, and an enhancer after the synthesis."""

    hidden: int = 192
    """N."""
    latent: int = 192
    """M."""
    enhancer_width: int | None = 64
    """None leaves the enhancer out."""
    transform_widths: tuple[int, ...] = ()
    """Those of the hidden layers of g_a and g_s, from the picture's side on, if they are not all N."""
    latent_kernel: int = 5
    """The side of the kernels next to ŷ, which hold most of the weights of a narrow model."""
    context_hidden: int | None = None
    """What stands for M in the hidden layers that give μ, to make them narrower."""

    stride = 128
    margin = 128
    optional_parts = ("enhancer",)

    def setup(self) -> None:
        widths = self.transform_widths or self.hidden
        self.analysis = Analysis(widths, self.latent, layers=5, latent_kernel=self.latent_kernel)
        self.synthesis = Synthesis(widths, layers=5, latent_kernel=self.latent_kernel)
        self.mean_analysis = HyperAnalysis(self.hidden, leaky_relu)
        self.scale_analysis = HyperAnalysis(self.hidden)
        self.entropy_model = DualHyperprior(self.hidden, self.latent, self.context_hidden or self.latent)
        self.enhancer = Enhancer(self.enhancer_width) if self.enhancer_width else None

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = self.analysis(images - 0.5)
        latents = {"y": y, "z_mean": self.mean_analysis(y), "z_scale": self.scale_analysis(jnp.abs(y))}
        return {name: quantise(latent) for name, latent in latents.items()}

    def synthesise(self, latents: Latents) -> Images:
        coarse, features = self.synthesis.with_features(latents["y"])
        if not self.enhancer or "enhancer" in self.without:
            return 0.5 + coarse
        return 0.5 + self.enhancer(coarse, features)
