"""Chapter 5: transforms of UnetBlocks, and an entropy model with non-local context.

It trains as chapter 4 does: a mixture for the transforms, and then a post entropy model for the files.
"""

import functools
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import Categorical, ContextModel, Mixture, Schedule, Sites, Stream
from licjax.entropy.sites import Features, Field
from licjax.errors import LicjaxError
from licjax.layers import sigmoid
from licjax.layers.activations import gated, times_power_of_two
from licjax.layers.blocks import depth_to_space
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.li2020.ccn import COMPONENTS, FIRST_SCALE, LiCCN, mixture_of
from licjax.models.li2020.dense_transforms import activated, centred, to_codes, to_images
from licjax.models.li2020.quantiser import CENTRES, LearnedQuantiser
from licjax.models.li2020.similarity import MAX_SIDE, NonLocalEstimate
from licjax.models.li2020.start import start_levels
from licjax.models.li2020.start_context import start_context, start_odds, start_scales
from licjax.models.li2020.trimmed import First, Head, Trunk, about, schedule_of
from licjax.models.model import Images, Params, Sample

_FACTORS = ((2, 2, 2), (1, 2, 2), (1, 1, 2))  # Every block bottoms out at 1/16 of the image.


class UnetBlock(nn.Module):
    factors: tuple[int, int, int]

    @nn.compact
    def __call__(self, start: Maps) -> Maps:
        x, width, skips = start, start.shape[-1], []
        for factor, outputs in zip(self.factors, (width, width, 2 * width), strict=True):
            skips.append(activated(activated(x, width), width))
            x = activated(skips[-1], outputs, stride=factor)
        for factor in reversed(self.factors):
            x = jnp.concatenate(
                [depth_to_space(activated(x, width * factor**2), factor), skips.pop()], axis=-1
            )
            x = activated(activated(x, width), width, gain=1.0 if skips else BRANCH_GAIN)
        return start + x


class UnetAnalysis(nn.Module):
    """Its last features, and the codes e."""

    hidden: int
    latent: int
    shortcut: bool = False

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        x = centred(images)
        for factors in _FACTORS:
            x = UnetBlock(factors)(activated(x, self.hidden, 5, stride=2))
        return x, to_codes(x, self.latent, images if self.shortcut else None)


class UnetSynthesis(nn.Module):
    hidden: int
    shortcut: bool = False

    @nn.compact
    def __call__(self, codes: Maps) -> Images:
        x = activated(centred(codes), self.hidden)
        for factors, width in zip(
            reversed(_FACTORS), (4 * self.hidden, 4 * self.hidden, self.hidden), strict=True
        ):
            x = depth_to_space(activated(UnetBlock(factors)(x), width), 2)
        return to_images(x, codes if self.shortcut else None)


class NonLocalContext(ContextModel):
    """Local features, joined by those of the non-local estimate as far as a gate trusts it."""

    channels: int
    blocks: int
    depth: int
    non_local: bool
    head: Literal["mixture", "categorical"]
    rest: int | None = None

    @property
    def schedule(self) -> Schedule:
        return schedule_of("inclined", self.channels)

    @nn.compact
    def __call__(self, sites: Sites, index: Field) -> Mixture | Categorical:
        def local() -> Features:
            codes = times_power_of_two(index, -3) if self.rest is None else about(index, self.rest)
            return First(self.blocks)(sites, codes)

        x = local()
        if self.non_local:
            # These two are causal already, so they enter through the masks of later layers.
            estimate, confidence = NonLocalEstimate()(sites, index)
            gate = Trunk(self.blocks, 1)(sites, jnp.concatenate([local(), confidence], axis=-1))
            value = Trunk(self.blocks, 1)(sites, Trunk(self.blocks, 0)(sites, estimate))
            x = jnp.concatenate([x, gated(sigmoid(Head(self.blocks)(sites, gate)), value)], axis=-1)
        x = Trunk(self.blocks, self.depth)(sites, x)
        if self.head == "mixture":
            return mixture_of(*jnp.split(Head(3 * COMPONENTS, 3, gain=0.1)(sites, x), 3, axis=-1))
        return Categorical(Head(CENTRES, 3)(sites, x)[..., None, :])


class TiledPriors(nn.Module):
    context: NonLocalContext
    side: int

    def __call__(self, stream: Stream) -> None:
        with stream.in_blocks("codes", self.side):
            stream.code_in_context("codes", self.context)


class LiNonLocal(LiCCN):
    """Li 2020, chapter 5: UnetBlock transforms, and a context that also attends to similar codes."""

    hidden: int = 192
    bins: Literal["indices", "cells"] = "cells"
    context_blocks: int = 9
    non_local: bool = True
    """False leaves the post entropy model with its local branch alone."""
    non_local_mixture: bool = True
    """The same for the mixture, with which the transforms train."""
    attention_side: int = 64
    """Codes are modelled in tiles of this many positions a side, which bounds the cost of attention."""

    stride = 16
    margin = 256

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.attention_side, self.latent) > MAX_SIDE:
            raise LicjaxError(f"attention_side or latent is too large; give at most {MAX_SIDE}")
        if self.blocks != "dense":
            raise LicjaxError("the transforms of LiNonLocal are UnetBlocks; give blocks to LiCCN instead")

    def setup(self) -> None:
        context = functools.partial(
            NonLocalContext, self.latent, self.context_blocks, self.context_depth, rest=self._rest
        )
        self.analysis = UnetAnalysis(self.hidden, self.latent, self.shortcut)
        self.quantiser = LearnedQuantiser(self.latent, self.centres, self.centre_speed, self.revive_centres)
        self.synthesis = UnetSynthesis(self.hidden, self.shortcut)
        self.mixture = context(self.non_local_mixture, "mixture")
        self.entropy_model = TiledPriors(
            context(self.non_local, "categorical", parent=None), self.attention_side
        )

    @nn.nowrap
    def start(self, params: Params, sample: Sample) -> None:
        codes = start_levels(params, sample, sample.step, self.centre_speed)
        mixture, post = params["mixture"], params["entropy_model"]["context"]
        for context in (mixture, post):
            start_context(context["First_0"], schedule_of("inclined", self.latent))
        # The gate of the non-local branch has a head too, which comes first.
        start_scales(mixture[f"Head_{self.non_local_mixture:d}"], codes, FIRST_SCALE)
        start_odds(post[f"Head_{self.non_local:d}"], codes)
