"""Chapter 2: content-weighted compression.

The codes are bits. An importance map says how many of them each position keeps, and is the only control of
the rate. The entropy model is trained afterwards, on fixed codes.
"""

import itertools
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Num

from licjax.entropy import Categorical, ContextModel, Schedule, Sites, Stream
from licjax.entropy.sites import Field
from licjax.errors import LicjaxError
from licjax.layers import Conv, Dense, PReLU, Quantise, Quantised, fixed, relu, sigmoid
from licjax.layers.blocks import depth_to_space
from licjax.layers.quantisers import Quantiser
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.li2020 import importance
from licjax.models.li2020.trimmed import schedule_of
from licjax.models.model import Emphasis, Forward, Images, Latents, Model

# 5×5 cells of the three channels before a bit, and the 12 that precede it in its own.
_WINDOW = [
    (down, right, later) for later, down, right in itertools.product(range(-3, 1), range(-2, 3), range(-2, 3))
][:87]


def _residual(x: Maps, hidden: int) -> Maps:
    return relu(x + relu(Conv(x.shape[-1], gain=BRANCH_GAIN)(relu(Conv(hidden)(x)))))


class Analysis(nn.Module):
    """The trunk F, and the codes e that it gives."""

    hidden: int
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        x = _residual(relu(Conv(self.hidden, 8, stride=4, padding=2)(2 * images - 1)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden, 4, stride=2)(x)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden)(x)), self.hidden)
        return x, sigmoid(Dense(self.latent)(x))


class ImportanceMap(nn.Module):
    hidden: int

    @nn.compact
    def __call__(self, trunk: Maps) -> importance.Importance:
        return sigmoid(Dense(1, gain=0.1)(relu(Conv(self.hidden)(trunk))))


class Synthesis(nn.Module):
    hidden: int

    @nn.compact
    def __call__(self, x: Maps) -> Images:
        for _ in range(2):
            x = _residual(relu(Conv(4 * self.hidden)(x)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden)(depth_to_space(x, 2))), self.hidden)
        return (Dense(3)(relu(Conv(self.hidden // 4)(depth_to_space(x, 4)))) + 1) / 2


class WindowNetwork(nn.Module):
    """The logit of a bit. It pads relative to the window, so it cannot slide over the codes."""

    width: int

    @nn.compact
    def __call__(self, cells: Num[Array, "count 87"]) -> Num[Array, "count"]:
        x = jnp.pad(cells, [(0, 0), (0, 100 - len(_WINDOW))]).reshape(-1, 4, 5, 5).transpose(0, 2, 3, 1)
        for _ in range(2):
            x = PReLU()(Conv(self.width, windowed=True)(x))
        # Two unpadded 3×3 convolutions, of which the second has one place to be.
        x = jnp.concatenate(
            [x[:, top : top + 3, left : left + 3] for top in range(3) for left in range(3)], axis=-1
        )
        x = PReLU()(Dense(2 * self.width)(x))
        x = PReLU()(Dense(4 * self.width)(x.reshape(len(x), -1)))
        return Dense(1)(Dense(max(self.width // 2, 1))(x))[:, 0]


class BitContext(ContextModel):
    """A cell holds 1 for a 0, 2 for a 1, and 0 if it is masked or not yet known."""

    channels: int
    width: int

    @property
    def schedule(self) -> Schedule:
        return schedule_of("raster", self.channels)

    @nn.compact
    def __call__(self, sites: Sites, cells: Field, mask: Field) -> Categorical:
        windows, kept = sites.nearby(cells, _WINDOW), sites.own(mask) > 0
        by_channel = jnp.moveaxis(windows, -2, 0).reshape(self.channels, -1, len(_WINDOW))
        network = WindowNetwork(self.width, name="network")
        if self.is_initializing():
            network(by_channel[0])
        module, variables = network.unbind()

        def one_channel(inputs: tuple[Array, Bool[Array, ""]]) -> Any:
            cells, needed = inputs
            return lax.cond(
                needed, lambda: module.apply(variables, cells), lambda: jnp.zeros_like(cells[:, 0])
            )

        # Channel by channel bounds the memory, and skips those that are masked or off the image.
        logits = lax.map(one_channel, (by_channel, kept.reshape(-1, self.channels).any(axis=0)))
        return Categorical.of_bit(logits.T.reshape(kept.shape), lowest=1, kept=kept)


class BitPriors(nn.Module):
    levels: int | None
    width: int
    sampled_positions: int | None

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        def code(name: str, mask: Array) -> Field:
            mask = jnp.broadcast_to(mask, stream.shape(name)).astype(jnp.int32)
            context = BitContext(mask.shape[-1], self.width, name=name)
            return stream.code_in_context(name, context, mask, samples=self.sampled_positions)

        mask = jnp.ones((), bool)
        if self.levels:
            planes = code("levels", mask)
            level = sum(
                (planes[..., bit, None] > fixed.unit(planes)) << bit for bit in range(planes.shape[-1])
            )
            mask = importance.kept(jnp.asarray(level), stream.shape("codes")[-1], self.levels)
        code("codes", mask)


class LiContentWeighted(Model):
    hidden: int = 128
    """The narrowest width of the trunk, a multiple of 8."""
    latent: int = 64
    """n."""
    importance_levels: int | None = 16
    """L. None leaves the importance map out, and keeps every bit."""
    budget_bpp: float = 0.3
    """r0, the rate before entropy coding above which the map is penalised."""
    budget_weight: float = 0.01
    """γ."""
    context_width: int = 64
    sampled_positions: int | None = 1
    """At how many positions of a crop the entropy model trains. None takes them all."""

    stride = 8
    margin = 96
    optional_parts = ("importance",)
    loss_terms = ("budget",)
    masked_latent = "codes"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hidden % 8:
            raise LicjaxError(f"hidden is {self.hidden}; give a multiple of 8")
        if self.importance_levels:
            importance.check_levels(self.latent, self.importance_levels)

    def setup(self) -> None:
        self.analysis = Analysis(self.hidden, self.latent)
        self.importance = ImportanceMap(self.hidden)
        self.synthesis = Synthesis(self.hidden)
        self.entropy_model = BitPriors(self.importance_levels, self.context_width, self.sampled_positions)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return self._encode(images)[0]

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(relu(latents["codes"] - 1))

    def __call__(
        self,
        images: Images,
        quantiser: Quantiser = "round",
        key: Array | None = None,
        emphasis: Emphasis | None = None,
    ) -> Forward:
        latents, received, mean_importance = self._encode(images)
        # γ·max(0, Σp - r) with r = r0·H·W·64/n, for each of the 64·H·W pixels.
        excess = relu(mean_importance / 64 - self.budget_bpp / self.latent)
        return Forward(
            self.synthesis(received), self.estimate(latents, key), {"budget": self.budget_weight * excess}
        )

    def _encode(self, images: Images) -> tuple[dict[str, Quantised], Maps, Array]:
        """The latents, what the decoder receives with its proxy gradients, and the mean importance."""
        trunk, e = self.analysis(images)
        bits, levels = importance.binarise(e), self.importance_levels
        if not levels:
            return {"codes": Quantised.exactly(bits + 1)}, bits, jnp.zeros(len(images))
        p = self.importance(trunk)
        mask = importance.mask_with_slope(p, self.latent, levels)
        level = importance.level_of(p, levels).astype(jnp.int32)
        planes = jnp.concatenate([level >> bit & 1 for bit in range(levels.bit_length() - 1)], axis=-1)
        latents = {"codes": Quantised.exactly(mask * (bits + 1)), "levels": Quantised.exactly(planes + 1.0)}
        return latents, bits if "importance" in self.without else mask * bits, p.mean(axis=(1, 2, 3))
