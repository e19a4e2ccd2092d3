"""Ballé, Minnen, Singh, Hwang and Johnston 2018, "Variational image compression with a scale hyperprior".

Its four transforms are also those of the later models.
"""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Num

from licjax.entropy import FactorisedDensity, Gaussian, Stream
from licjax.errors import LicjaxError
from licjax.layers import GDN, Conv, Quantise, Quantised, TransposedConv, relu
from licjax.layers.activations import Activation
from licjax.models.model import Images, Latents, Model

# Latents of about unit size would all round to zero at first, so the transforms start with this gain between.
LATENT_GAIN = 4.0

Widths = int | tuple[int, ...]
"""Of a transform's hidden layers: one for all, or each layer's own, from the picture's side on."""


def _each(hidden: Widths, layers: int) -> tuple[int, ...]:
    widths = tuple(hidden) if isinstance(hidden, tuple | list) else (hidden,) * (layers - 1)
    if len(widths) != layers - 1 or min(widths, default=1) < 1:
        raise LicjaxError(f"transform_widths is {hidden}; give {layers - 1} numbers above 0, or none")
    return widths


class Analysis(nn.Module):
    """g_a: 5×5 convolutions with GDN between them. Each halves the sides."""

    hidden: Widths
    latent: int
    layers: int = 4
    latent_kernel: int = 5
    """The side of the kernel next to the latent."""

    @nn.compact
    def __call__(self, x: Images) -> Float[Array, "batch rows cols latent"]:
        for width in _each(self.hidden, self.layers):
            x = GDN()(Conv(width, 5, stride=2)(x))
        return Conv(self.latent, size=self.latent_kernel, stride=2, gain=LATENT_GAIN)(x)


class Synthesis(nn.Module):
    """g_s: the mirror of `Analysis`, with inverse GDN."""

    hidden: Widths
    layers: int = 4
    latent_kernel: int = 5

    def __call__(self, x: Float[Array, "batch rows cols latent"]) -> Images:
        return self.with_features(x)[0]

    @nn.compact
    def with_features(
        self, x: Float[Array, "batch rows cols latent"]
    ) -> tuple[Images, Float[Array, "batch height/2 width/2 hidden"]]:
        """Returns the images, and what the last layer makes them from."""
        for layer, width in enumerate(reversed(_each(self.hidden, self.layers))):
            size, gain = (5, 1.0) if layer else (self.latent_kernel, 1 / LATENT_GAIN)
            x = GDN(inverse=True)(TransposedConv(width, size=size, gain=gain)(x))
        return TransposedConv(3, gain=0.25)(x), x


class HyperAnalysis(nn.Module):
    """h_a, which reduces each side 4 times more."""

    hidden: int
    activation: Activation = relu

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch height width latent"]
    ) -> Float[Array, "batch height/4 width/4 hidden"]:
        x = self.activation(Conv(self.hidden, 3)(x))
        x = self.activation(Conv(self.hidden, 5, stride=2)(x))
        return Conv(self.hidden, 5, stride=2)(x)


class HyperSynthesis(nn.Module):
    """h_s, with the widths of its three layers."""

    widths: tuple[int, int, int]
    activation: Activation = relu

    @nn.compact
    def __call__(self, x: Num[Array, "batch height/4 width/4 hidden"]) -> Num[Array, "batch height width _"]:
        for width in self.widths[:2]:
            x = self.activation(TransposedConv(width)(x))
        return Conv(self.widths[2], 3)(x)


class ScaleHyperprior(nn.Module):
    """ẑ has a factorised density. ŷ is a zero-mean Gaussian whose scales are h_s(ẑ)."""

    hidden: int
    latent: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        z = stream.code("z", FactorisedDensity(self.hidden, name="hyperprior")())
        scale = HyperSynthesis((self.hidden, self.hidden, self.latent), name="hyper_synthesis")(z)
        stream.code("y", Gaussian(jnp.zeros_like(scale), scale))


class Balle2018(Model):
    """Ballé et al. 2018: a hyperprior gives the scale of each value of ŷ. All of ŷ decodes in one step."""

    hidden: int = 128
    """N."""
    latent: int = 192
    """M."""
    transform_widths: tuple[int, ...] = ()
    """Those of the hidden layers of g_a and g_s, from the picture's side on, if they are not all N."""

    def setup(self) -> None:
        self.analysis = Analysis(self.transform_widths or self.hidden, self.latent)
        self.synthesis = Synthesis(self.transform_widths or self.hidden)
        self.hyper_analysis = HyperAnalysis(self.hidden)
        self.entropy_model = ScaleHyperprior(self.hidden, self.latent)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = self.analysis(images)
        return {"y": quantise(y), "z": quantise(self.hyper_analysis(jnp.abs(y)))}

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(latents["y"])
