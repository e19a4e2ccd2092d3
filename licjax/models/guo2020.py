"""Guo, Wu, Feng, Zhang and Chen 2020, "3-D context entropy model for improved practical image compression".

The transforms are those of Cheng et al. 2020, with more attention in the encoder. The channels of ŷ form two
groups, and the second also sees the first at its own position. GRDN then filters the decoded image.
"""

import dataclasses
import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from licjax.entropy import (
    ContextModel,
    FactorisedDensity,
    Field,
    Gaussian,
    MaskedConv,
    Mixture,
    Schedule,
    Sites,
    Stream,
)
from licjax.errors import LicjaxError
from licjax.layers import (
    GDN,
    Conv,
    Dense,
    Quantise,
    Quantised,
    TransposedConv,
    depth_to_space,
    leaky_relu,
    relu,
    sigmoid,
)
from licjax.layers.grdn import GRDN
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.balle2018 import LATENT_GAIN
from licjax.models.capabilities import OptionalParts
from licjax.models.model import Images, Latents, Pixels

COMPONENTS = 3
_leaky = functools.partial(leaky_relu, slope=0.2)


class Res(nn.Module):
    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        return x + _leaky(Conv(x.shape[-1], gain=BRANCH_GAIN)(_leaky(Conv(x.shape[-1])(x))))


class Down(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        branch = Conv(self.width)(_leaky(Conv(self.width, stride=2)(x)))
        return GDN()(branch) + Conv(self.width, size=1, stride=2, gain=0.7)(x)


class Up(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        branch = Conv(self.width)(depth_to_space(_leaky(Conv(4 * self.width)(x)), 2))
        return GDN(inverse=True)(branch) + depth_to_space(Dense(4 * self.width, gain=0.5)(x), 2)


class Attention(nn.Module):
    """x + trunk(x) · sigmoid(mask(x)), where each is three bottleneck units."""

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        width = x.shape[-1]

        def units(x: Maps) -> Maps:
            for _ in range(3):
                x += Dense(width, gain=BRANCH_GAIN)(relu(Conv(width // 2)(relu(Dense(width // 2)(x)))))
            return x

        return x + units(x) * sigmoid(Dense(width)(units(x)))


class Analysis(nn.Module):
    """g_a: three stages that halve the sides, each with attention and a residual block, and a last layer."""

    hidden: int
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> Maps:
        x = images
        for _ in range(3):
            x = Res()(Attention()(Down(self.hidden)(x)))
        return Attention()(Conv(self.latent, stride=2)(x))


class Synthesis(nn.Module):
    """g_s. The paper calls it symmetric, yet adds attention to the encoder only; this is Cheng's."""

    hidden: int

    @nn.compact
    def __call__(self, y: Maps) -> Images:
        x = Attention()(y / LATENT_GAIN)
        for attends in (False, True, False):
            x = Up(self.hidden)(Res()(x))
            x = Attention()(x) if attends else x
        return depth_to_space(Conv(12, gain=0.1)(Res()(x)), 2) + 0.5


class HyperAnalysis(nn.Module):
    """h_a. The place of its attention is our choice."""

    hidden: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        for stride in (1, 1, 2):
            x = _leaky(Conv(self.hidden, stride=stride)(x))
        return Conv(self.hidden, stride=2)(_leaky(Conv(self.hidden)(Attention()(x))))


class HyperSynthesis(nn.Module):
    """h_s, which gives two features for each channel of ŷ."""

    latent: int

    @nn.compact
    def __call__(self, x: Field) -> Field:
        for width in (self.latent, 3 * self.latent // 2):
            x = _leaky(TransposedConv(width, size=3)(_leaky(Conv(width)(x))))
        return Conv(2 * self.latent)(x)


class GroupedContext(ContextModel):
    """Each group has its own masked convolution, and its own parameter network with a residual branch."""

    groups: int
    width: int | None = None
    """What stands for N in its hidden layers."""

    @property
    def schedule(self) -> Schedule:
        # Minnen's order of positions, with the groups of a position one after another.
        return Schedule(col=self.groups, row=3 * self.groups, group=1, groups=self.groups)

    @nn.compact
    def __call__(self, sites: Sites, y: Field, hyper: Field) -> Mixture:
        width, dense = self.width or y.shape[-1], functools.partial(Dense, grouped=True)
        outputs, branch = (3 * COMPONENTS * x // self.groups for x in (y.shape[-1], width))
        x = jnp.concatenate([MaskedConv(2 * width, 5)(sites, y), sites.at(hyper)], axis=-1)
        for _ in range(2):
            x = _leaky(dense(10 * width // 3)(x))
        x = dense(outputs)(x)
        x += dense(outputs, gain=BRANCH_GAIN)(_leaky(dense(branch)(_leaky(dense(branch)(x)))))
        logits, means, sigmas = (jnp.split(part, COMPONENTS, axis=-1) for part in jnp.split(x, 3, axis=-1))
        return Mixture(list(map(Gaussian, means, sigmas)), logits)


class MixturePriors(nn.Module):
    hidden: int
    context: int
    groups: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        z = stream.code("z", FactorisedDensity(self.hidden, name="hyperprior")())
        hyper = HyperSynthesis(self.context, name="hyper_synthesis")(z)
        stream.code_in_context("y", GroupedContext(self.groups, self.context, name="context"), hyper)


class Guo2020(OptionalParts):
    """Guo et al. 2020: a mixture from a context over two channel groups, and GRDN after the synthesis."""

    hidden: int = 192
    """N."""
    latent: int = 192
    """The channels of ŷ, which are N too at full size."""
    groups: int = dataclasses.field(default=2, metadata={"switch": True})
    """1 is the 2-D context that the paper compares with."""
    grdn: tuple[int, ...] = (4, 4, 8, 64)
    """Its groups, blocks per group, layers per block, and width. (4, 3, 3, 32) is smaller, and () is none."""
    context_hidden: int | None = None
    """What stands for the channels of ŷ in h_s and the context model's hidden layers, to narrow them."""

    margin = 192
    optional_parts = ("post_filter",)

    def __post_init__(self) -> None:
        super().__post_init__()
        grdn_fits = not self.grdn or (len(self.grdn) == 4 and min(self.grdn) > 0)
        if self.latent % self.groups or min(self.hidden, self.latent) < 2 or not grdn_fits:
            raise LicjaxError(
                "Guo2020 cannot have these sizes; give widths of at least 2, latent as a multiple of groups, "
                "and grdn as four numbers above 0"
            )

    def setup(self) -> None:
        self.analysis, self.synthesis = self._transforms()
        self.hyper_analysis = HyperAnalysis(self.hidden)
        self.entropy_model = MixturePriors(self.hidden, self.context_hidden or self.latent, self.groups)
        self.post_filter = GRDN(self.grdn[0], self.grdn[1], self.grdn[2], self.grdn[3]) if self.grdn else None

    @nn.nowrap
    def _transforms(self) -> tuple[nn.Module, nn.Module]:
        return Analysis(self.hidden, self.latent), Synthesis(self.hidden)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        y = self.analysis(images)
        return {"y": quantise(y), "z": quantise(self.hyper_analysis(y))}

    def synthesise(self, latents: Latents) -> Images:
        images = self.synthesis(latents["y"])
        return self.post_filter(images) if self.post_filter and "post_filter" not in self.without else images

    @nn.nowrap
    def extend(self, pixels: Pixels, widths: list[tuple[int, int]]) -> Pixels:
        """Pads with zeros, as its training does."""
        return np.pad(pixels, widths)
