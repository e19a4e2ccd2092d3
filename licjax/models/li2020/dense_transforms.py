"""The transforms of chapters 3 and 4, made of dense blocks. At full size `hidden` is 64."""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp

from licjax.layers import Conv, PReLU, depth_to_space
from licjax.layers.residual import BRANCH_GAIN, Maps
from licjax.models.model import Images

Blocks = Literal["dense", "residual"]

_PRELU_GAIN = 1.3  # It keeps the amplitude through a long chain of convolutions.


def activated(x: Maps, width: int, size: int = 3, stride: int = 1, gain: float = _PRELU_GAIN) -> Maps:
    """A convolution and its PReLU, within a compact module."""
    return PReLU()(Conv(width, size=size, stride=stride, gain=gain)(x))


def centred(x: Maps) -> Maps:
    """Spreads pixels or codes from [0, 1] about 0. Uncentred, they drive the codes' sigmoid to its ends."""
    return 4 * x - 2


def to_logits(x: Maps, channels: int) -> Maps:
    """The last layer of an analysis. The sigmoid of its result is the codes e."""
    return Conv(channels, gain=0.5)(x)


def to_images(x: Maps) -> Images:
    return Conv(3, gain=0.25)(x) / 4 + 0.5


class DenseBlock(nn.Module):
    width: int
    growth: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        x = activated(x, self.width)
        for _ in range(3):
            x = jnp.concatenate([x, activated(activated(x, self.growth), self.growth)], axis=-1)
        return x


class ResidualBlocks(nn.Module):
    """What chapter 3 compares a dense block with: as many convolutions, in residual blocks of 3, 2 and 2."""

    width: int
    growth: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        for depth in (3, 2, 2):
            branch = x
            for _ in range(depth - 1):
                branch = activated(branch, self.width)
            x += activated(branch, x.shape[-1], gain=BRANCH_GAIN)
        return x


_BLOCKS = {"dense": DenseBlock, "residual": ResidualBlocks}


class DenseAnalysis(nn.Module):
    """Returns the features that an importance map shares, and the logits of the codes e."""

    hidden: int
    latent: int
    blocks: Blocks = "dense"

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        width, block = self.hidden, _BLOCKS[self.blocks]
        x = block(width, width)(Conv(width, stride=2)(centred(images)))
        x = block(2 * width, width)(activated(x, 2 * width, stride=2))
        shared = activated(x, 4 * width, stride=2)
        x = activated(block(4 * width, 2 * width)(shared), 8 * width)
        return shared, to_logits(x, self.latent)


class DenseSynthesis(nn.Module):
    hidden: int
    blocks: Blocks = "dense"

    @nn.compact
    def __call__(self, codes: Maps) -> Images:
        x = activated(centred(codes), 8 * self.hidden)
        for width, growth in (
            (4 * self.hidden, 2 * self.hidden),
            (2 * self.hidden, self.hidden),
            (self.hidden, self.hidden),
        ):
            x = depth_to_space(activated(_BLOCKS[self.blocks](width, growth)(x), width), 2)
        branch = x
        for _ in range(3):
            branch = activated(branch, self.hidden)
        return to_images(jnp.concatenate([x, branch], axis=-1))
