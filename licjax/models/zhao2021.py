"""Zhao et al. 2021, block-wise learned image compression with a fusion network.

Each 128×128 block, less its mean colour, passes through Minnen 2018 alone. So all blocks decode together in
29 steps. The fusion network then removes the edges between them.
"""

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import Categorical, Stream
from licjax.layers import Conv, Quantise, Quantised, leaky_relu, relu
from licjax.layers.partition import Partition
from licjax.layers.residual import Residual
from licjax.models.balle2018 import Analysis, HyperAnalysis, Synthesis
from licjax.models.capabilities import OptionalParts
from licjax.models.minnen2018 import JointPriors
from licjax.models.model import Images, Latents

_BLOCK = 128


class BlockPriors(nn.Module):
    hidden: int
    context: int

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        stream.code("mean", Categorical(jnp.zeros((1, 1, 1, 1, 256), jnp.int32)))  # 8 bits each.
        with stream.in_blocks("mean", 1):
            JointPriors(self.hidden, self.context, name="block")(stream)


class Fusion(nn.Module):
    width: int
    blocks: int

    @nn.compact
    def __call__(self, images: Images) -> Images:
        x = relu(Conv(self.width)(images))
        for _ in range(self.blocks):
            x = Residual(relu)(x)
        return images + Conv(3, gain=0.0)(relu(Conv(self.width)(x)))


class Zhao2021(OptionalParts):
    """Zhao et al. 2021: Minnen 2018 on independent blocks, and a network that fuses them."""

    hidden: int = 192
    """N."""
    latent: int = 192
    """M."""
    fusion_width: int | None = 64
    """None leaves the fusion network out."""
    fusion_blocks: int = 10
    transform_widths: tuple[int, ...] = ()
    """Those of the hidden layers of g_a and g_s, from the picture's side on, if they are not all N."""
    context_hidden: int | None = None
    """What stands for M in the hidden layers of h_s and the context model, to make them narrower."""

    stride = _BLOCK
    margin = _BLOCK
    optional_parts = ("fusion",)

    def setup(self) -> None:
        self.analysis = Analysis(self.transform_widths or self.hidden, self.latent)
        self.synthesis = Synthesis(self.transform_widths or self.hidden)
        self.hyper_analysis = HyperAnalysis(self.hidden, leaky_relu)
        self.entropy_model = BlockPriors(self.hidden, self.context_hidden or self.latent)
        self.fusion = Fusion(self.fusion_width, self.fusion_blocks) if self.fusion_width else None

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        blocks = Partition.of(images.shape, _BLOCK)
        with blocks.use():
            x = blocks.split(images)
            mean = jnp.round(255 * x.mean(axis=(1, 2), keepdims=True))
            y = self.analysis(x - mean / 255)
            z = self.hyper_analysis(y)
        mean, y, z = map(blocks.join, (mean, y, z))
        return {"mean": Quantised.exactly(mean), "y": quantise(y), "z": quantise(z)}

    def synthesise(self, latents: Latents) -> Images:
        blocks = Partition.of(latents["mean"].shape, 1)
        with blocks.use():
            y, mean = blocks.split(latents["y"]), blocks.split(latents["mean"])
            images = blocks.join(self.synthesis(y) + mean / 255)
        return self.fusion(images) if self.fusion and "fusion" not in self.without else images
