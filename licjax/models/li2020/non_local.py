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
from licjax.layers import depth_to_space, sigmoid
from licjax.layers.activations import gated, times_power_of_two
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.li2020.ccn import COMPONENTS, LiCCN, mixture_of
from licjax.models.li2020.dense_transforms import activated, centred, to_images, to_logits
from licjax.models.li2020.quantiser import CENTRES
from licjax.models.li2020.similarity import MAX_SIDE, NonLocalEstimate
from licjax.models.li2020.trimmed import First, Head, Trunk, about, schedule_of
from licjax.models.model import Images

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
    """Returns its last features, and the logits of the codes e."""

    widths: tuple[int, ...]
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        x = centred(images)
        for factors, width in zip(_FACTORS, self.widths, strict=True):
            x = UnetBlock(factors)(activated(x, width, 5, stride=2))
        return x, to_logits(x, self.latent)


class UnetSynthesis(nn.Module):
    widths: tuple[int, ...]

    @nn.compact
    def __call__(self, codes: Maps) -> Images:
        fine, middle, coarse = self.widths
        x = activated(centred(codes), coarse)
        for factors, width in zip(reversed(_FACTORS), (4 * middle, 4 * fine, fine), strict=True):
            x = depth_to_space(activated(UnetBlock(factors)(x), width), 2)
        return to_images(x)


class NonLocalContext(ContextModel):
    """Local features, joined by those of the non-local estimate as far as a gate trusts it."""

    channels: int
    depth: int
    size: int
    rest: int | None
    blocks: int
    non_local: bool
    head: Literal["mixture", "categorical"]
    fine: bool = False

    @property
    def schedule(self) -> Schedule:
        return schedule_of("inclined", self.channels)

    @nn.compact
    def __call__(self, sites: Sites, index: Field) -> Mixture | Categorical:
        def local() -> Features:
            codes = times_power_of_two(index, -3) if self.rest is None else about(index, self.rest)
            return First(self.blocks, self.size, self.fine)(sites, codes)

        def trunk(depth: int) -> Trunk:
            return Trunk(self.blocks, depth, self.size)

        x = local()
        if self.non_local:
            # These two are causal already, so they enter through the masks of later layers.
            estimate, confidence = NonLocalEstimate()(sites, index)
            gate = trunk(1)(sites, jnp.concatenate([local(), confidence], axis=-1))
            value = trunk(1)(sites, trunk(0)(sites, estimate))
            x = jnp.concatenate(
                [x, gated(sigmoid(Head(self.blocks, self.size)(sites, gate)), value)], axis=-1
            )
        x = trunk(self.depth)(sites, x)
        if self.head == "mixture":
            return mixture_of(*jnp.split(Head(3 * COMPONENTS, 3, gain=0.1)(sites, x), 3, axis=-1))
        return Categorical(Head(CENTRES, 3, fine=self.fine)(sites, x)[..., None, :])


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
    transform_widths: tuple[int, ...] = ()
    """Those at ½, ¼ and ⅛ of the picture's size, if they are not all `hidden`."""
    context_blocks: int = 9
    mixture_blocks: int = 0
    """0 takes `context_blocks`."""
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
        if self.transform_widths and (len(self.transform_widths) != 3 or self.transform_widths[0] % 4):
            raise LicjaxError("transform_widths does not fit; give three widths, the first a multiple of 4")
        if self.blocks != "dense":
            raise LicjaxError("the transforms of LiNonLocal are UnetBlocks; give blocks to LiCCN instead")

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        widths = self.transform_widths or (self.hidden,) * 3
        return UnetAnalysis(widths, self.latent), UnetSynthesis(widths)

    @nn.nowrap
    def _entropy_models(self) -> tuple[ContextModel, nn.Module]:
        context = functools.partial(
            NonLocalContext, self.latent, self.context_depth, self.context_size, self._rest
        )
        post = context(self.context_blocks, self.non_local, "categorical", self.fine_weights)
        mixture = context(self.mixture_blocks or self.context_blocks, self.non_local_mixture, "mixture")
        return mixture, TiledPriors(post, self.attention_side)
