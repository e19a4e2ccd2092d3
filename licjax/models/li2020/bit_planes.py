"""Chapter 4: lossless compression of bit planes with a CCN.

A grey image becomes eight binary channels, the most significant first. Each colour is a grey image of its
own.
"""

import dataclasses

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import Categorical, ContextModel, Schedule, Sites, Stream
from licjax.entropy.sites import Field
from licjax.layers import Quantise, Quantised
from licjax.models.capabilities import LosslessCoding
from licjax.models.li2020.trimmed import First, Head, Order, Trunk, schedule_of
from licjax.models.model import Images, Latents

PLANES = 8


class PlaneContext(ContextModel):
    """A(N), M(N), `depth` times MRes(N), and Head(1): eleven layers at the thesis's depth of 4."""

    blocks: int
    size: int
    depth: int
    order: Order = "inclined"
    fine: bool = False

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self.order, PLANES)

    @nn.compact
    def __call__(self, sites: Sites, bits: Field) -> Categorical:
        x = Trunk(self.blocks, self.depth, self.size)(
            sites, First(self.blocks, self.size, self.fine)(sites, bits)
        )
        return Categorical.of_bit(Head(1, self.size)(sites, x))


class PlanePriors(nn.Module):
    context: PlaneContext
    block: int | None

    def __call__(self, stream: Stream) -> None:
        with stream.in_blocks("bits", self.block or max(stream.shape("bits")[1:3]), channels=PLANES):
            stream.code_in_context("bits", self.context)


class LiBitPlanes(LosslessCoding):
    """Li 2020, chapter 4: lossless coding of bit planes."""

    context_blocks: int = 16
    """N."""
    kernel_size: int = 5
    """S."""
    context_depth: int = 4
    block: int | None = None
    """The side of the light model's tiles, which are decoded side by side."""
    order: Order = "inclined"
    fine_weights: bool = False
    """Whether the first layer codes with 15-bit weights. 8 bits cost 6% of a file."""
    entropy_tile: int | None = dataclasses.field(default=256, kw_only=True)
    """Even the full model codes tiles of this side apart, which bounds its memory."""

    def setup(self) -> None:
        context = PlaneContext(
            self.context_blocks,
            self.kernel_size,
            self.context_depth,
            self.order,
            self.fine_weights,
            parent=None,
        )
        self.entropy_model = PlanePriors(context, self.block)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        samples = jnp.round(255 * images[..., : 1 if self.grey else 3, None]).astype(jnp.int32)
        bits = jnp.concatenate([samples >> place & 1 for place in reversed(range(PLANES))], axis=-1)
        return {"bits": Quantised.exactly(bits.reshape(*images.shape[:3], -1).astype(jnp.float32))}

    def synthesise(self, latents: Latents) -> Images:
        bits = latents["bits"].reshape(*latents["bits"].shape[:3], -1, PLANES)
        samples = sum(bits[..., plane] * 2 ** (PLANES - 1 - plane) for plane in range(PLANES))
        return jnp.broadcast_to(samples / 255, (*bits.shape[:3], 3))
