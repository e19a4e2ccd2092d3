"""Chapter 3: improved content-weighted compression, with the trimmed convolutional arithmetic encoder (TCAE).

The task-driven variant is the same model, trained with more emphasis inside boxes. A masked code is 0, and
any other is its centre's index plus 1.
"""

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from licjax.entropy import Stream
from licjax.errors import LicjaxError
from licjax.layers import Conv, Quantise, Quantised, fixed, relu, sigmoid
from licjax.layers.quantisers import Quantiser
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.li2020 import importance
from licjax.models.li2020.dense_transforms import DenseAnalysis, DenseSynthesis, activated
from licjax.models.li2020.quantiser import CENTRES, Choice, LearnedQuantiser, Sharing, look_up
from licjax.models.li2020.trimmed import CodeContext, Order
from licjax.models.model import Emphasis, Forward, Images, Latents, Model


class ImportanceMap(nn.Module):
    width: int

    @nn.compact
    def __call__(self, shared: Maps) -> importance.Importance:
        x = activated(shared, self.width)
        for _ in range(2):
            x += activated(activated(x, self.width), self.width, gain=BRANCH_GAIN)
        return sigmoid(Conv(1, gain=0.1)(x))


class TrimmedPriors(nn.Module):
    """The level map q comes first. Masked codes serve as context, and cost no bits."""

    order: Order
    levels: int
    blocks: int
    depth: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        channels = stream.shape("codes")[-1]
        context = CodeContext(self.order, 1, 4 * self.blocks, self.depth, self.levels, name="levels")
        level = stream.code_in_context("levels", context)
        context = CodeContext(self.order, channels, self.blocks, self.depth, CENTRES, lowest=1, name="codes")
        stream.code_in_context(
            "codes", context, importance.kept(level, channels, self.levels, fixed.unit(level))
        )


class LiTCAE(Model):
    hidden: int = 64
    """The narrowest width of the transforms, a multiple of 4."""
    latent: int = 32
    """n."""
    importance_levels: int = 16
    """L."""
    budget_bpp: float = 0.3
    """r0. A share r = 2·r0/3 of the codes may be kept without penalty."""
    budget_weight: float = 2e-4
    """γ."""
    pull: float = 1e-3
    """α, the size of the importance map's gradient."""
    centres: Sharing = "per_channel"
    centre_speed: float = 100.0
    """The centres' learning rate, as a multiple of the stage's."""
    order: Order = "inclined"
    context_blocks: int = 8
    context_depth: int = 3

    stride = 8
    margin = 128
    optional_parts = ("importance",)
    loss_terms = ("budget", "quantisation")
    masked_latent = "codes"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hidden % 4:
            raise LicjaxError(f"hidden is {self.hidden}; give a multiple of 4")
        importance.check_levels(self.latent, self.importance_levels)

    def setup(self) -> None:
        self.analysis = DenseAnalysis(self.hidden, self.latent)
        self.importance = ImportanceMap(2 * self.hidden)
        self.quantiser = LearnedQuantiser(self.latent, self.centres, self.centre_speed)
        self.synthesis = DenseSynthesis(self.hidden)
        self.entropy_model = TrimmedPriors(
            self.order, self.importance_levels, self.context_blocks, self.context_depth
        )

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return self._encode(images)[0]

    def synthesise(self, latents: Latents) -> Images:
        return self.synthesis(look_up(self.quantiser.centres(), latents["codes"] - 1))

    def __call__(
        self,
        images: Images,
        quantiser: Quantiser = "round",
        key: Array | None = None,
        emphasis: Emphasis | None = None,
    ) -> Forward:
        latents, choice, p = self._encode(images)
        mask = latents["codes"].value > 0
        cheapness = jnp.ones_like(p) if emphasis is None else emphasis[:, 4::8, 4::8, None]  # ω̂
        excess = (mask / cheapness).sum(axis=(1, 2, 3)) - 2 * self.budget_bpp / 3 * mask[0].size
        price = lax.stop_gradient((excess >= 0)[:, None, None, None] * self.budget_weight / cheapness)
        received = importance.relax(mask * choice.value, p, price, self.importance_levels, self.pull)
        reconstruction = self.synthesis(choice.value if "importance" in self.without else received)
        terms = {"budget": self.budget_weight * relu(excess), "quantisation": choice.error}
        return Forward(reconstruction, self.estimate(latents, key), terms)

    def _encode(self, images: Images) -> tuple[dict[str, Quantised], Choice, importance.Importance]:
        shared, e = self.analysis(images)
        choice, p = self.quantiser(e), self.importance(shared)
        level = importance.level_of(p, self.importance_levels)
        codes = importance.kept(level, self.latent, self.importance_levels) * (choice.index + 1)
        return {"codes": Quantised.exactly(codes), "levels": Quantised.exactly(level)}, choice, p
