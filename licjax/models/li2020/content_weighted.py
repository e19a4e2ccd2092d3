"""Chapter 2: content-weighted compression.

The codes are bits. An importance map says how many of them each position keeps, and is the only control of
the rate. The entropy model is trained afterwards, on fixed codes.
"""

from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from licjax.errors import LicjaxError
from licjax.layers import Conv, Dense, Quantise, Quantised, relu, sigmoid
from licjax.layers.blocks import depth_to_space
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.li2020 import importance
from licjax.models.li2020.bit_context import BitPriors, Predictor, level_in, planes_of
from licjax.models.li2020.start import BLOCK, start_bits
from licjax.models.li2020.start_map import start_map
from licjax.models.li2020.steering import Steering, fitted
from licjax.models.model import Forward, Images, Latents, Mode, Model, Params, Sample
from licjax.models.start.shortcut import AnalysisShortcut, SynthesisShortcut

_STEP_AT_1_BPP = 0.4  # On the scale of pixels in [0, 1].


def _residual(x: Maps, hidden: int) -> Maps:
    return relu(x + relu(Conv(x.shape[-1], gain=BRANCH_GAIN)(relu(Conv(hidden)(x)))))


class Analysis(nn.Module):
    """The trunk F, and the codes e that it gives."""

    hidden: int
    latent: int
    shortcut: bool = False

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        x = _residual(relu(Conv(self.hidden, 8, stride=4, padding=2)(2 * images - 1)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden, 4, stride=2)(x)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden)(x)), self.hidden)
        logits = Dense(self.latent)(x)
        if self.shortcut:
            logits += AnalysisShortcut(BLOCK, self.latent, name="shortcut")(images)
        return x, sigmoid(logits)


class ImportanceMap(nn.Module):
    hidden: int
    shortcut: importance.MapShortcut | None = None

    @nn.compact
    def __call__(self, trunk: Maps, bits: Maps) -> importance.Importance:
        logit = Dense(1, gain=0.1)(relu(Conv(self.hidden)(trunk)))
        return sigmoid(logit + self.shortcut(bits) if self.shortcut else logit)


class Synthesis(nn.Module):
    hidden: int
    shortcut: bool = False

    @nn.compact
    def __call__(self, bits: Maps) -> Images:
        x = bits
        for _ in range(2):
            x = _residual(relu(Conv(4 * self.hidden)(x)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden)(depth_to_space(x, 2))), self.hidden)
        images = (Dense(3)(relu(Conv(self.hidden // 4)(depth_to_space(x, 4)))) + 1) / 2
        return images + SynthesisShortcut(BLOCK, name="shortcut")(bits) if self.shortcut else images


class LiContentWeighted(Model):
    """Li 2020, chapter 2: binary codes under an importance map."""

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
    code_predictor: Predictor = "network"
    map_predictor: Predictor = "network"
    steer_budget: bool = False
    """Whether training moves γ until the budget is met, from above or below."""
    fit_budget: bool = False
    """Whether the encoder shifts each picture's map until that picture meets the budget."""
    shortcut: bool = False
    """Whether a linear path runs beside each transform. The thesis has none."""

    stride = 8
    margin = 96
    optional_parts = ("importance", "steering")
    loss_terms = ("budget",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hidden % 8:
            raise LicjaxError(f"hidden is {self.hidden}; give a multiple of 8")
        if self.importance_levels:
            importance.check_levels(self.latent, self.importance_levels)

    def setup(self) -> None:
        self.analysis = Analysis(self.hidden, self.latent, self.shortcut)
        beside = importance.MapShortcut(self.importance_levels or 1, parent=None) if self.shortcut else None
        self.importance = ImportanceMap(self.hidden, beside)
        self.steering = Steering()
        self.synthesis = Synthesis(self.hidden, self.shortcut)
        self.entropy_model = BitPriors(
            self.importance_levels,
            self.context_width,
            self.sampled_positions,
            self.code_predictor,
            self.map_predictor,
            self.shortcut,
        )

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return self._encode(images, quantise)[0]

    def synthesise(self, latents: Latents) -> Images:
        bits = relu(latents["codes"] - 1)
        if self.importance_levels:
            bits *= importance.kept(level_in(latents["levels"]), self.latent, self.importance_levels)
        return self.synthesis(bits)

    def forward(self, images: Images, mode: Mode) -> Forward:
        latents, received, mean_importance = self._encode(
            images, Quantised.exactly, training=mode.key is not None
        )
        # γ·max(0, Σp - r) with r = r0·H·W·64/n, for each of the 64·H·W pixels.
        excess = mean_importance / 64 - self.budget_bpp / self.latent
        if self.steer_budget and self.importance_levels:
            spent = (latents["codes"].value > 0).sum(axis=-1).mean(axis=(1, 2)) / (64 * self.budget_bpp)
            factor = self.steering(spent, self.without)
            excess -= lax.stop_gradient(excess)  # The slope alone, so that the loss does not drift with γ.
        else:
            factor = excess > 0
        terms = {"budget": factor * self.budget_weight * excess}
        return Forward(self.synthesis(received), self.estimate(latents, mode.key), terms)

    @nn.nowrap
    def importance_map(self, symbols: Mapping[str, np.ndarray]) -> Float[np.ndarray, "rows cols"] | None:
        return (symbols["codes"] > 0).mean(axis=-1) if self.importance_levels else None

    @nn.nowrap
    def start(self, params: Params, sample: Sample) -> None:
        bpp = self.budget_bpp if self.importance_levels else self.latent / 64
        codes = start_bits(params, sample, _STEP_AT_1_BPP / bpp**0.7)
        if self.importance_levels:
            start_map(params, codes, codes.values, self.importance_levels, 64 * self.budget_bpp)

    def _encode(
        self, images: Images, quantise: Quantise, training: bool = False
    ) -> tuple[dict[str, Quantised], Maps, Array]:
        """The latents, what the decoder receives with its proxy gradients, and the mean importance."""
        trunk, e = self.analysis(images)
        bits, levels = importance.binarise(e), self.importance_levels
        cells = quantise(bits + 1)
        if not levels:
            return {"codes": cells}, bits, jnp.zeros(len(images))
        p = self.importance(trunk, bits)
        if self.fit_budget and not training:
            p = fitted(self, p, levels, 64 * self.budget_bpp / self.latent)
        mask = importance.mask_with_slope(p, self.latent, levels)
        level = quantise(importance.level_of(p, levels))
        sent = importance.kept(level.value, self.latent, levels) > 0
        latents = {
            "codes": Quantised(*(sent * x for x in cells)),
            "levels": Quantised(*(planes_of(x, levels) for x in level)),
        }
        return latents, bits if "importance" in self.without else mask * bits, p.mean(axis=(1, 2, 3))
