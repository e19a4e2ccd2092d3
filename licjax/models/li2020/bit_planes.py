"""Chapter 4: lossless compression of bit planes with a CCN.

A grey image becomes eight binary channels, the most significant first. Each colour is a grey image of its
own.
"""

import dataclasses
import itertools
from typing import Self

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from licjax.entropy import Categorical, ContextModel, Schedule, Sites, Stream
from licjax.entropy.context import visible_taps
from licjax.entropy.sites import Field
from licjax.layers import Quantise, Quantised
from licjax.models.li2020.trimmed import First, Head, Order, Trunk, schedule_of
from licjax.models.model import Images, Latents, Model, Params, Sample

_PLANES = 8
# The first filters: weights on the pixels at these (down, right) offsets.
_GUESSES = (
    {(0, -1): 1.0},
    {(-1, 0): 1.0},
    {(-1, -1): 1.0},
    {(-1, 1): 1.0},
    {(1, -1): 1.0},
    {(0, 1): 0.5, (1, 0): 0.5},
)


class PlaneContext(ContextModel):
    """Eleven masked layers, at the paper's depth of 4."""

    blocks: int
    size: int
    depth: int
    order: Order = "inclined"
    fine: bool = False

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self.order, _PLANES)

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
        with stream.in_blocks("bits", self.block or max(stream.shape("bits")[1:3]), channels=_PLANES):
            stream.code_in_context("bits", self.context)


class LiBitPlanes(Model):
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
    """Whether the first layer codes with 15-bit weights. With 8, a top bit's is off by a grey level."""
    entropy_tile: int | None = dataclasses.field(default=256, kw_only=True)
    grey: bool = dataclasses.field(default=False, metadata={"setting": False})

    stride = 1
    margin = 0
    lossless = True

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

    @nn.nowrap
    def for_grey(self) -> Self:
        return self.clone(grey=True)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        samples = jnp.round(255 * images[..., : 1 if self.grey else 3, None]).astype(jnp.int32)
        bits = jnp.concatenate([samples >> place & 1 for place in reversed(range(_PLANES))], axis=-1)
        return {"bits": Quantised.exactly(bits.reshape(*images.shape[:3], -1).astype(jnp.float32))}

    def synthesise(self, latents: Latents) -> Images:
        bits = latents["bits"].reshape(*latents["bits"].shape[:3], -1, _PLANES)
        samples = sum(bits[..., plane] * 2 ** (_PLANES - 1 - plane) for plane in range(_PLANES))
        return jnp.broadcast_to(samples / 255, (*bits.shape[:3], 3))

    @nn.nowrap
    def start(self, params: Params, sample: Sample) -> None:
        """The first layer gives how far neighbours lie above the value that the site's bit decides on.

        That is linear in the bits, but its weights span two decades, which training is slow to find.
        """
        layer = params["entropy_model"]["context"]["First_0"]["MaskedConv_0"]
        weights = layer["fine_kernel" if self.fine_weights else "kernel"]
        taps = visible_taps(schedule_of(self.order, _PLANES), self.kernel_size, strict=True)
        places = 2.0 ** -np.arange(_PLANES)
        for plane, (block, guess) in itertools.product(
            range(_PLANES), enumerate(_GUESSES[: self.context_blocks])
        ):
            # A bit that is not known counts as ½. Low planes are mostly noise, and keep a coarser unit.
            unit, kernel = 2 * max(places[plane], 1 / 32), np.zeros((len(taps), _PLANES))
            for offset, weight in (guess | {(0, 0): -1.0}).items():
                if offset in taps:
                    kernel[list(taps).index(offset)] = weight * taps[offset][plane] * places / unit
            weights[plane, :, :, block], layer["bias"][plane, block] = kernel, -kernel.sum() / 2
