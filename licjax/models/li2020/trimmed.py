"""The masked 3-D convolutions of chapters 3 to 5. Each code channel is a group with `blocks` feature maps."""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import Categorical, ContextModel, MaskedConv, Schedule, Sites
from licjax.entropy.sites import Features, Field
from licjax.layers import Dense, PReLU, unit
from licjax.layers.activations import times_power_of_two
from licjax.layers.residual import BRANCH_GAIN

Order = Literal["inclined", "raster"]


def schedule_of(order: Order, channels: int) -> Schedule:
    if order == "inclined":
        return Schedule(col=1, row=1, group=1, groups=channels)
    return Schedule(col=1, row=3, group=9, groups=channels)


def about(codes: Field, rest: int) -> Field:
    """Subtracts from signed codes the one that stands for 0.

    Most inputs are then 0, and so is the error that rounding a first layer's weights makes on them.
    """
    return codes - rest * unit(codes)


class First(nn.Module):
    """A(B), the first layer. In the inclined order it keeps the taps with (s - r) + du + dv < 0."""

    blocks: int
    size: int = 5
    fine: bool = False

    @nn.compact
    def __call__(self, sites: Sites, codes: Field) -> Features:
        return PReLU(axes=2)(MaskedConv(self.blocks, self.size, fine=self.fine)(sites, codes))


class Head(nn.Module):
    """Head_k(B), and with a PReLU M(B). It reads features, so it keeps the taps with a sum of 0 too."""

    blocks: int
    size: int = 5
    gain: float = 1.0
    fine: bool = False

    @nn.compact
    def __call__(self, sites: Sites, x: Features) -> Features:
        layer = MaskedConv(self.blocks, size=self.size, strict=False, gain=self.gain, fine=self.fine)
        return layer(sites, sites.keep(x))


class Trunk(nn.Module):
    """M(B), then `depth` times MRes(B)."""

    blocks: int
    depth: int
    size: int = 5

    @nn.compact
    def __call__(self, sites: Sites, x: Features) -> Features:
        def later(x: Features, gain: float = 1.0) -> Features:
            return PReLU(axes=2)(Head(self.blocks, self.size, gain)(sites, x))

        x = later(x)
        for _ in range(self.depth):
            x += later(later(x), BRANCH_GAIN)
        return x


class CodeContext(ContextModel):
    """A(B), M(B), MRes(B) several times, Head_3 and a softmax over the `classes` values from `lowest` up."""

    order: Order
    channels: int
    blocks: int
    depth: int
    classes: int
    """A power of two, by which the input is divided."""
    lowest: int = 0
    rest: int | None = None
    """If given, it reads the codes about this one, and a site's mask apart from them."""
    size: int = 5
    fine: bool = False

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self.order, self.channels)

    @nn.compact
    def __call__(self, sites: Sites, codes: Field, mask: Field | None = None) -> Categorical:
        first = First(self.blocks, self.size, self.fine)
        if self.rest is None:
            x = first(sites, times_power_of_two(codes, 1 - self.classes.bit_length()))
        elif mask is None:
            x = first(sites, about(codes, self.rest))
        else:
            x = first(sites, jnp.where(mask > 0, about(codes, self.rest), 0))
            x += Dense(self.blocks, grouped=True, gain=0.1)(sites.at(mask))
        x = Trunk(self.blocks, self.depth, self.size)(sites, x)
        logits = Head(self.classes, 3, fine=self.fine)(sites, x)
        kept = None if mask is None else sites.own(mask)
        return Categorical(logits[..., None, :], self.lowest, kept)
