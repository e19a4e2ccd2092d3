"""Chapter 3: improved content-weighted compression, with the trimmed convolutional arithmetic encoder (TCAE).

The task-driven variant is the same model, trained with more emphasis inside boxes. A masked code is 0, and
any other is its centre's index plus 1.
"""

import dataclasses
import functools
from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from licjax.entropy import Stream
from licjax.errors import LicjaxError
from licjax.layers import Conv, Quantise, Quantised, sigmoid
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.capabilities import MaskedLatents, OptionalParts
from licjax.models.li2020 import importance
from licjax.models.li2020.dense_transforms import Blocks, DenseAnalysis, DenseSynthesis, activated
from licjax.models.li2020.quantiser import CENTRES, REST, Choice, LearnedQuantiser, Sharing, look_up
from licjax.models.li2020.steering import Steering, fitted
from licjax.models.li2020.trimmed import CodeContext, Order
from licjax.models.model import Forward, Images, Latents, Mode


class ImportanceMap(nn.Module):
    """Returns the logit of p."""

    width: int

    @nn.compact
    def __call__(self, shared: Maps) -> importance.Importance:
        x = activated(shared, self.width)
        for _ in range(2):
            x += activated(activated(x, self.width), self.width, gain=BRANCH_GAIN)
        return Conv(1, gain=0.1)(x)


class TrimmedPriors(nn.Module):
    """The level map q comes first. Masked codes serve as context, and cost no bits."""

    levels: CodeContext | None
    codes: CodeContext

    def __call__(self, stream: Stream) -> None:
        mask = []
        if self.levels:
            level = stream.code_in_context("levels", self.levels)
            mask = [importance.kept(level, self.codes.channels, self.levels.classes)]
        stream.code_in_context("codes", self.codes, *mask)


class LiTCAE(MaskedLatents, OptionalParts):
    """Li 2020, chapter 3: learned levels under an importance map, coded by trimmed convolutions."""

    hidden: int = 64
    """The narrowest width of the transforms, a multiple of 4."""
    latent: int = 32
    """n."""
    importance_levels: int | None = 16
    """L. None leaves the importance map out, and keeps every code."""
    budget_bpp: float = 0.3
    """r0. A share r = 2·r0/3 of the codes may be kept without penalty."""
    budget_weight: float = 2e-4
    """γ."""
    pull: float = 1e-3
    """α, the size of the importance map's gradient."""
    centres: Sharing = "per_channel"
    centre_speed: float = 100.0
    """The centres' learning rate, as a multiple of the stage's."""
    revive_centres: bool = True
    """Whether dead levels are drawn in. That takes centres fast enough to spread out again."""
    order: Order = "inclined"
    context_blocks: int = 8
    context_depth: int = dataclasses.field(default=3, metadata={"least": 0})
    steer_budget: bool = False
    """Whether training moves γ until the budget is met, from above or below."""
    fit_budget: bool = False
    """Whether the encoder shifts each picture's map until that picture meets the budget."""
    blocks: Blocks = "dense"
    """Of the transforms."""
    context_size: int = 5
    """The side of the masked kernels."""
    signed_codes: bool = False
    """Whether the fifth centre, ½, stands for 0 and for a masked code. Contexts read the codes less that."""
    map_gradient: importance.MapGradient = "proxy"
    """What trains the map."""
    fine_weights: bool = False
    """Whether the context's first and last layers code with 15-bit weights. 8 bits can cost 2% of a file."""

    stride = 8
    margin = 128
    optional_parts = ("importance", "steering")
    loss_terms = ("budget", "quantisation")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hidden % 4:
            raise LicjaxError(f"hidden is {self.hidden}; give a multiple of 4")
        if self.importance_levels:
            importance.check_levels(self.latent, self.importance_levels)

    def setup(self) -> None:
        self.analysis, self.synthesis, self.importance = self._networks()
        self.steering = Steering()
        self.quantiser = LearnedQuantiser(self.latent, self.centres, self.centre_speed, self.revive_centres)
        context = functools.partial(CodeContext, self.order, depth=self.context_depth, size=self.context_size)
        blocks, levels, rest = (
            self.context_blocks,
            self.importance_levels,
            REST + 1 if self.signed_codes else None,
        )
        self.entropy_model = TrimmedPriors(
            context(1, 4 * blocks, classes=levels) if levels else None,
            context(self.latent, blocks, classes=CENTRES, lowest=1, rest=rest, fine=self.fine_weights),
        )

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        analysis = DenseAnalysis(self.hidden, self.latent, self.blocks)
        return analysis, DenseSynthesis(self.hidden, self.blocks), ImportanceMap(2 * self.hidden)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return self._encode(images, quantise)[0]

    def synthesise(self, latents: Latents) -> Images:
        value = look_up(self.quantiser.centres(), latents["codes"] - 1)
        if self.importance_levels:
            value = self._masked(
                value, importance.kept(latents["levels"], self.latent, self.importance_levels)
            )
        return self.synthesis(value)

    def forward(self, images: Images, mode: Mode) -> Forward:
        latents, choice, p = self._encode(images, Quantised.exactly, training=mode.key is not None)
        sent = latents["codes"].value > 0
        latents["codes"] = Quantised(sent * (choice.index + 1), choice.position + 1)
        received, penalty = choice.value, jnp.zeros(len(images))
        if p is not None and self.importance_levels:
            mask = importance.kept(latents["levels"].value, self.latent, self.importance_levels)
            if self.map_gradient == "loss":
                mask = importance.noisy_mask(p, self.latent, self.importance_levels, mode)
                # The map also pays for its own bits, which makes it smooth.
                level = jnp.clip(self.importance_levels * p - 0.5, 0, self.importance_levels - 1)
                latents["levels"] = latents["levels"]._replace(scored=level)
            penalty, price = self._budget(mask, mode)
            masked = self._masked(choice.value, mask)
            if self.map_gradient == "proxy":
                masked = importance.relax(masked, p, price, self.importance_levels, self.pull)
            received = received if "importance" in self.without else masked
        terms = {"budget": penalty, "quantisation": choice.error}
        return Forward(self.synthesis(received), self.estimate(latents, mode.key), terms)

    @nn.nowrap
    def importance_map(self, symbols: Mapping[str, np.ndarray]) -> Float[np.ndarray, "rows cols"] | None:
        return (symbols["codes"] > 0).mean(axis=-1) if self.importance_levels else None

    def _budget(self, mask: Maps, mode: Mode) -> tuple[Float[Array, "batch"], importance.Importance]:
        """Returns the penalty γ·max(0, Σ mask/ω̂ - r·n·H·W), and the price γ′/ω̂ of a code at each position."""
        cheapness = (
            jnp.ones_like(mask[..., :1]) if mode.emphasis is None else mode.emphasis[:, 4::8, 4::8, None]
        )
        budget = 2 * self.budget_bpp / 3 * mask[0].size
        excess = (mask / cheapness).sum(axis=(1, 2, 3)) - budget
        factor = self.steering(1 + excess / budget, self.without) if self.steer_budget else excess >= 0
        if self.steer_budget:
            excess -= lax.stop_gradient(excess)  # The slope alone, so that the loss does not drift with γ.
        weight = lax.stop_gradient(factor * self.budget_weight)
        return weight * excess, weight[:, None, None, None] / cheapness

    def _masked(self, value: Maps, mask: Array) -> Maps:
        return mask * value + (1 - mask) * 0.5 * self.signed_codes

    def _importance(self, shared: Maps, choice: Choice) -> importance.Importance:
        return sigmoid(self.importance(shared))

    def _encode(
        self, images: Images, quantise: Quantise, training: bool = False
    ) -> tuple[dict[str, Quantised], Choice, importance.Importance | None]:
        """Returns the latents, the quantiser's choice, and the map p."""
        shared, logits = self.analysis(images)
        choice = self.quantiser(sigmoid(logits))
        codes = quantise(choice.index + 1)
        if not self.importance_levels:
            return {"codes": codes}, choice, None
        p = self._importance(shared, choice)
        if self.fit_budget and not training:
            p = fitted(self, p, self.importance_levels, 2 * self.budget_bpp / 3)
        level = quantise(importance.level_of(p, self.importance_levels))
        mask = importance.kept(level.value, self.latent, self.importance_levels) > 0
        return {"codes": Quantised(*(mask * x for x in codes)), "levels": level}, choice, p
