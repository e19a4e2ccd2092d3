"""Chapter 4: lossy compression with context-based convolutional networks (CCNs).

Three CCNs give a Gaussian mixture, whose rate trains the transforms. Files are written with a categorical
CCN, which is fitted to the codes afterwards. In a stage's loss those rates are "mixture_rate" and "rate".
Chapter 5 trains the same way with other networks.
"""

import dataclasses
from typing import Any, Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import lax

from licjax.entropy import ContextModel, Gaussian, Mixture, Schedule, Sites, Stream
from licjax.entropy.sites import Everywhere, Features, Field
from licjax.errors import LicjaxError
from licjax.layers import Quantise, Quantised, sigmoid
from licjax.layers.linear import multiplying_in
from licjax.models.li2020.dense_transforms import Blocks, DenseAnalysis, DenseSynthesis
from licjax.models.li2020.quantiser import CENTRES, REST, Choice, LearnedQuantiser, Sharing, look_up
from licjax.models.li2020.trimmed import CodeContext, First, Head, Trunk, about, schedule_of
from licjax.models.model import Forward, Images, Latents, Mode, Model

COMPONENTS = 3
FIRST_SCALE = 2


def mixture_of(logits: Features, means: Features, scales: Features) -> Mixture:
    """Returns the Gaussian mixture over the indices 0 to 7. It starts wide, and centred on index 4."""
    parts = (jnp.split(part, COMPONENTS, axis=-1) for part in (means + CENTRES // 2, scales + FIRST_SCALE))
    return Mixture(list(map(Gaussian, *parts)), jnp.split(logits, COMPONENTS, axis=-1), (0, CENTRES))


class MixtureContext(ContextModel):
    """Three CCNs give the logits, the means and the scales. The last reads the index over 8."""

    channels: int
    blocks: int
    depth: int
    size: int
    rest: int | None

    @property
    def schedule(self) -> Schedule:
        return schedule_of("inclined", self.channels)

    @nn.compact
    def __call__(self, sites: Sites, index: Field) -> Mixture:
        def network(codes: Field) -> Features:
            x = Trunk(self.blocks, self.depth, self.size)(sites, First(self.blocks, self.size)(sites, codes))
            return Head(COMPONENTS, self.size, gain=0.1)(sites, x)

        inputs = (index, index, index / CENTRES) if self.rest is None else (about(index, self.rest),) * 3
        return mixture_of(*map(network, inputs))


class IndexPriors(nn.Module):
    """Holds the categorical CCN that writes files."""

    codes: CodeContext

    def __call__(self, stream: Stream) -> None:
        stream.code_in_context("codes", self.codes)


class LiCCN(Model):
    """Li 2020, chapter 4: learned levels, with a rate from context-based convolutional networks."""

    hidden: int = 64
    """The narrowest width of the transforms, a multiple of 4."""
    latent: int = 32
    """M. The authors emit 32 channels and zero all but the first M, which comes to the same."""
    centres: Sharing = "per_channel"
    centre_speed: float = 100.0
    """The centres' learning rate, as a multiple of the stage's."""
    bins: Literal["indices", "cells"] = "indices"
    """The mixture is integrated over unit bins around indices, as released, or over the quantiser's cells."""
    context_blocks: int = 8
    context_depth: int = dataclasses.field(default=3, metadata={"least": 0})
    revive_centres: bool = True
    """Whether dead levels are drawn in as in chapter 3. Chapters 4 and 5 do not say."""
    blocks: Blocks = "dense"
    """Of the transforms."""
    context_size: int = 5
    """The side of the masked kernels."""
    signed_codes: bool = False
    """Whether the fifth centre stands for 0. Contexts then read the codes less that one."""
    mixture_blocks: int = COMPONENTS
    """The feature blocks of each of the mixture's networks."""
    fine_weights: bool = False
    """Whether the context's first and last layers code with 15-bit weights. 8 bits can cost 2% of a file."""

    stride = 8
    margin = 128
    loss_terms = ("mixture_rate", "quantisation")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hidden % 4:
            raise LicjaxError(f"hidden is {self.hidden}; give a multiple of 4")

    @property
    def _rest(self) -> int | None:
        return REST if self.signed_codes else None

    def setup(self) -> None:
        self.analysis, self.synthesis = self._networks()
        self.quantiser = LearnedQuantiser(self.latent, self.centres, self.centre_speed, self.revive_centres)
        self.mixture, self.entropy_model = self._entropy_models()

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        return DenseAnalysis(self.hidden, self.latent, self.blocks), DenseSynthesis(self.hidden, self.blocks)

    @nn.nowrap
    def _entropy_models(self) -> tuple[ContextModel, nn.Module]:
        depth, size = self.context_depth, self.context_size
        mixture = MixtureContext(self.latent, self.mixture_blocks, depth, size, self._rest)
        more: dict[str, Any] = {"rest": self._rest, "size": size, "fine": self.fine_weights}
        categorical = CodeContext("inclined", self.latent, self.context_blocks, depth, CENTRES, **more)
        return mixture, IndexPriors(categorical)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return {"codes": quantise(self._choose(images).index)}

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(look_up(self.quantiser.centres(), latents["codes"]))

    def forward(self, images: Images, mode: Mode) -> Forward:
        choice = self._choose(images)
        bits = self.estimate({"codes": Quantised(choice.index, choice.position)}, mode.key)
        rate = self._mixture_bits(choice).sum(axis=(1, 2, 3, 4)) / (images.shape[1] * images.shape[2])
        return Forward(
            self.synthesis(choice.value), bits, {"mixture_rate": rate, "quantisation": choice.error}
        )

    def _choose(self, images: Images) -> Choice:
        return self.quantiser(sigmoid(self.analysis(images)[1]))

    def _mixture_bits(self, choice: Choice) -> Features:
        """The rate reaches the encoder through the coded value only, not through the context."""
        sites, index = Everywhere(self.mixture.schedule), lax.stop_gradient(choice.index)
        with multiplying_in("float32"):
            mixture = self.mixture(sites, index)
        if self.bins == "indices":
            return mixture.bits(sites.own(choice.index))
        # On this scale evenly spaced centres lie on the indices.
        half_gaps = jnp.diff(lax.stop_gradient(self.quantiser.centres())) * CENTRES / 2
        below, above = (
            look_up(jnp.pad(half_gaps, [(0, 0), side], constant_values=1e4), index)
            for side in ((1, 0), (0, 1))
        )
        value = choice.value * CENTRES - 0.5
        return mixture.bits_between(sites.own(value - below), sites.own(value + above))
