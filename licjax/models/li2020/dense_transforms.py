"""The transforms of chapters 3 and 4, made of dense blocks. At full size `hidden` is 64."""

import flax.linen as nn
import jax.numpy as jnp

from licjax.layers import Conv, PReLU, sigmoid
from licjax.layers.blocks import depth_to_space
from licjax.layers.residual import Maps
from licjax.models.model import Images

_PRELU_GAIN = 1.3  # It keeps the amplitude through a long chain of convolutions.


def activated(x: Maps, width: int, size: int = 3, stride: int = 1, gain: float = _PRELU_GAIN) -> Maps:
    """A convolution and its PReLU, within a compact module."""
    return PReLU()(Conv(width, size=size, stride=stride, gain=gain)(x))


def centred(x: Maps) -> Maps:
    """Pixels or codes from [0, 1], spread about 0. Uncentred, they drive the codes' sigmoid to its ends."""
    return 4 * x - 2


def to_codes(x: Maps, channels: int) -> Maps:
    return sigmoid(Conv(channels, gain=0.5)(x))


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


class DenseAnalysis(nn.Module):
    """The features that an importance map shares, and the codes e."""

    hidden: int
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> tuple[Maps, Maps]:
        width = self.hidden
        x = DenseBlock(width, width)(Conv(width, stride=2)(centred(images)))
        x = DenseBlock(2 * width, width)(activated(x, 2 * width, stride=2))
        shared = activated(x, 4 * width, stride=2)
        x = activated(DenseBlock(4 * width, 2 * width)(shared), 8 * width)
        return shared, to_codes(x, self.latent)


class DenseSynthesis(nn.Module):
    hidden: int

    @nn.compact
    def __call__(self, x: Maps) -> Images:
        x = activated(centred(x), 8 * self.hidden)
        for width, growth in (
            (4 * self.hidden, 2 * self.hidden),
            (2 * self.hidden, self.hidden),
            (self.hidden, self.hidden),
        ):
            x = depth_to_space(activated(DenseBlock(width, growth)(x), width), 2)
        branch = x
        for _ in range(3):
            branch = activated(branch, self.hidden)
        return to_images(jnp.concatenate([x, branch], axis=-1))
