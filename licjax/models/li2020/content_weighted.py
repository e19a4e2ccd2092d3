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
from licjax.layers import Conv, Dense, Quantise, Quantised, depth_to_space, relu, sigmoid
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.capabilities import MaskedLatents, OptionalParts
from licjax.models.li2020 import importance
from licjax.models.li2020.bit_context import BitPriors, Predictor, level_in, planes_of
from licjax.models.li2020.steering import Steering, fitted
from licjax.models.model import Forward, Images, Latents, Mode


def _residual(x: Maps, hidden: int) -> Maps:
    return relu(x + relu(Conv(x.shape[-1], gain=BRANCH_GAIN)(relu(Conv(hidden)(x)))))


class Analysis(nn.Module):
    """Returns the trunk F, and the logits of the codes e."""

    hidden: int
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        x = _residual(relu(Conv(self.hidden, 8, stride=4, padding=2)(2 * images - 1)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden, 4, stride=2)(x)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden)(x)), self.hidden)
        return x, Dense(self.latent)(x)


class ImportanceMap(nn.Module):
    """Returns the logit of p."""

    hidden: int

    @nn.compact
    def __call__(self, trunk: Maps) -> importance.Importance:
        return Dense(1, gain=0.1)(relu(Conv(self.hidden)(trunk)))


class Synthesis(nn.Module):
    hidden: int

    @nn.compact
    def __call__(self, bits: Maps) -> Images:
        x = bits
        for _ in range(2):
            x = _residual(relu(Conv(4 * self.hidden)(x)), self.hidden)
        x = _residual(relu(Conv(2 * self.hidden)(depth_to_space(x, 2))), self.hidden)
        return (Dense(3)(relu(Conv(self.hidden // 4)(depth_to_space(x, 4)))) + 1) / 2


class LiContentWeighted(MaskedLatents, OptionalParts):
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
    context_per_channel: bool = False
    """Whether each channel adds a linear term of its own to the context network, which all channels share."""
    map_gradient: importance.MapGradient = "proxy"
    """What trains the map."""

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
        self.analysis, self.synthesis, self.importance = self._networks()
        self.steering = Steering()
        self.entropy_model = BitPriors(
            self.importance_levels,
            self.context_width,
            self.sampled_positions,
            self.code_predictor,
            self.map_predictor,
            self.context_per_channel,
        )

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        return Analysis(self.hidden, self.latent), Synthesis(self.hidden), ImportanceMap(self.hidden)

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return self._encode(images, quantise)[0]

    def synthesise(self, latents: Latents) -> Images:
        bits = relu(latents["codes"] - 1)
        if self.importance_levels:
            bits *= importance.kept(level_in(latents["levels"]), self.latent, self.importance_levels)
        return self.synthesis(bits)

    def forward(self, images: Images, mode: Mode) -> Forward:
        latents, e, p = self._encode(images, Quantised.exactly, training=mode.key is not None)
        latents["codes"] = latents["codes"]._replace(scored=e + 1)
        received, penalty, levels = importance.binarise(e), jnp.zeros(len(images)), self.importance_levels
        if p is not None and levels:
            mask = importance.mask_with_slope(p, self.latent, levels)
            if self.map_gradient == "loss":
                mask = importance.noisy_mask(p, self.latent, levels, mode)
            received, penalty = (
                received if "importance" in self.without else mask * received,
                self._budget(p, mask),
            )
        return Forward(self.synthesis(received), self.estimate(latents, mode.key), {"budget": penalty})

    @nn.nowrap
    def importance_map(self, symbols: Mapping[str, np.ndarray]) -> Float[np.ndarray, "rows cols"] | None:
        return (symbols["codes"] > 0).mean(axis=-1) if self.importance_levels else None

    def _budget(self, p: importance.Importance, mask: Maps) -> Float[Array, "batch"]:
        """Returns γ·max(0, Σp - r) with r = r0·H·W·64/n, for each of the 64·H·W pixels."""
        excess = p.mean(axis=(1, 2, 3)) / 64 - self.budget_bpp / self.latent
        if not self.steer_budget:
            return self.budget_weight * relu(excess)
        factor = self.steering(mask.sum(axis=-1).mean(axis=(1, 2)) / (64 * self.budget_bpp), self.without)
        # The slope alone, so that the loss does not drift with γ.
        return factor * self.budget_weight * (excess - lax.stop_gradient(excess))

    def _importance(self, trunk: Maps, bits: Maps) -> importance.Importance:
        return sigmoid(self.importance(trunk))

    def _encode(
        self, images: Images, quantise: Quantise, training: bool = False
    ) -> tuple[dict[str, Quantised], Maps, importance.Importance | None]:
        """Returns the latents, the codes e, and the map p."""
        trunk, logits = self.analysis(images)
        e, levels = sigmoid(logits), self.importance_levels
        cells = quantise(importance.binarise(e) + 1)
        if not levels:
            return {"codes": cells}, e, None
        p = self._importance(trunk, importance.binarise(e))
        if self.fit_budget and not training:
            p = fitted(self, p, levels, 64 * self.budget_bpp / self.latent)
        level = quantise(importance.level_of(p, levels))
        sent = importance.kept(level.value, self.latent, levels) > 0
        latents = {
            "codes": Quantised(*(sent * x for x in cells)),
            "levels": Quantised(*(planes_of(x, levels) for x in level)),
        }
        return latents, e, p
