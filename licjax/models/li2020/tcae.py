"""Chapter 3: improved content-weighted compression, with the trimmed convolutional arithmetic encoder (TCAE).

The task-driven variant is the same model, trained with more emphasis inside boxes. A masked code is 0, and
any other is its centre's index plus 1.
"""

import dataclasses
from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from licjax.entropy import Stream
from licjax.errors import LicjaxError
from licjax.layers import Conv, Quantise, Quantised, relu, sigmoid
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.li2020 import importance
from licjax.models.li2020.dense_transforms import Blocks, DenseAnalysis, DenseSynthesis, activated
from licjax.models.li2020.quantiser import CENTRES, REST, Choice, LearnedQuantiser, Sharing, look_up
from licjax.models.li2020.start import start_levels
from licjax.models.li2020.start_context import start_context, start_odds
from licjax.models.li2020.start_map import start_map
from licjax.models.li2020.steering import Steering, fitted
from licjax.models.li2020.trimmed import CodeContext, Order, schedule_of
from licjax.models.model import Forward, Images, Latents, Mode, Model, Params, Sample

_STEP_AT_1_BPP = 0.2  # On the scale of pixels in [0, 1].


class ImportanceMap(nn.Module):
    width: int
    shortcut: importance.MapShortcut | None = None

    @nn.compact
    def __call__(self, shared: Maps, energy: Maps) -> importance.Importance:
        x = activated(shared, self.width)
        for _ in range(2):
            x += activated(activated(x, self.width), self.width, gain=BRANCH_GAIN)
        return sigmoid(Conv(1, gain=0.1)(x) + (self.shortcut(energy) if self.shortcut else 0))


class TrimmedPriors(nn.Module):
    """The level map q comes first. Masked codes serve as context, and cost no bits."""

    order: Order
    levels: int | None
    blocks: int
    depth: int
    rest: int | None = None

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        channels, mask = stream.shape("codes")[-1], []
        if self.levels:
            context = CodeContext(self.order, 1, 4 * self.blocks, self.depth, self.levels, name="levels")
            level = stream.code_in_context("levels", context)
            mask = [importance.kept(level, channels, self.levels)]
        context = CodeContext(
            self.order, channels, self.blocks, self.depth, CENTRES, 1, self.rest, name="codes"
        )
        stream.code_in_context("codes", context, *mask)


class LiTCAE(Model):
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
    shortcut: bool = False
    """Whether a linear path runs beside each transform. The thesis has none."""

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
        self.analysis = DenseAnalysis(self.hidden, self.latent, self.shortcut, self.blocks)
        beside = importance.MapShortcut(self.importance_levels or 1, parent=None) if self.shortcut else None
        self.importance = ImportanceMap(2 * self.hidden, beside)
        self.steering = Steering()
        self.quantiser = LearnedQuantiser(self.latent, self.centres, self.centre_speed, self.revive_centres)
        self.synthesis = DenseSynthesis(self.hidden, self.shortcut, self.blocks)
        self.entropy_model = TrimmedPriors(
            self.order,
            self.importance_levels,
            self.context_blocks,
            self.context_depth,
            REST + 1 if self.shortcut else None,
        )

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
        if p is None:
            terms = {"budget": jnp.zeros(len(images)), "quantisation": choice.error}
            return Forward(self.synthesis(choice.value), self.estimate(latents, mode.key), terms)
        mask = 1.0 * (latents["codes"].value > 0)
        cheapness = jnp.ones_like(p) if mode.emphasis is None else mode.emphasis[:, 4::8, 4::8, None]  # ω̂
        budget, mapped = 2 * self.budget_bpp / 3 * mask[0].size, "importance" not in self.without
        excess = (mask / cheapness).sum(axis=(1, 2, 3)) - budget
        factor = self.steering(1 + excess / budget, self.without) if self.steer_budget else excess >= 0
        price = lax.stop_gradient(factor[:, None, None, None] * self.budget_weight / cheapness)
        received = importance.relax(
            self._masked(choice.value, mask), p, price, self.importance_levels, self.pull
        )
        reconstruction = self.synthesis(received if mapped else choice.value)
        # γ acts through the level search. Steered, it is left out of the loss, which would drift with it.
        penalty = jnp.zeros_like(excess) if self.steer_budget else self.budget_weight * relu(excess)
        terms = {"budget": penalty, "quantisation": choice.error}
        return Forward(reconstruction, self.estimate(latents, mode.key), terms)

    @nn.nowrap
    def importance_map(self, symbols: Mapping[str, np.ndarray]) -> Float[np.ndarray, "rows cols"] | None:
        return (symbols["codes"] > 0).mean(axis=-1) if self.importance_levels else None

    @nn.nowrap
    def start(self, params: Params, sample: Sample) -> None:
        if self.centres == "binary":
            raise LicjaxError("binary centres cannot start as a transform; give --config.start=random")
        price = 1.0 if sample.emphasis is None else np.mean(1 / sample.emphasis)  # Of a code, on average.
        kept = self.latent * (min(2 * self.budget_bpp / 3 / price, 1) if self.importance_levels else 1)
        codes = start_levels(params, sample, _STEP_AT_1_BPP / (3 * kept / 64) ** 0.5, self.centre_speed, kept)
        context = params["entropy_model"]["codes"]
        start_context(context["First_0"], schedule_of(self.order, self.latent))
        start_odds(context["Head_0"], codes)
        if self.importance_levels:
            start_map(params, codes, (codes.indices - REST) ** 2, self.importance_levels, kept)

    def _masked(self, value: Maps, mask: Array) -> Maps:
        """A masked code is 0, or beside a shortcut ½, which stands for a coefficient of 0 there."""
        return mask * value + (1 - mask) * 0.5 * self.shortcut

    def _encode(
        self, images: Images, quantise: Quantise, training: bool = False
    ) -> tuple[dict[str, Quantised], Choice, importance.Importance | None]:
        shared, e = self.analysis(images)
        choice = self.quantiser(e)
        codes = quantise(choice.index + 1)
        if not self.importance_levels:
            return {"codes": codes}, choice, None
        p = self.importance(shared, jnp.square(choice.index - REST))
        if self.fit_budget and not training:
            p = fitted(self, p, self.importance_levels, 2 * self.budget_bpp / 3)
        level = quantise(importance.level_of(p, self.importance_levels))
        mask = importance.kept(level.value, self.latent, self.importance_levels) > 0
        return {"codes": Quantised(*(mask * x for x in codes)), "levels": level}, choice, p
