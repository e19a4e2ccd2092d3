"""The transforms of Cheng, Sun, Takeuchi and Katto 2020: residual blocks, and simplified attention.

Layers have the names of CompressAI's checkpoints, where a number is a place in a sequence.
"""

import functools
from collections.abc import Callable, Sequence

import flax.linen as nn
from jaxtyping import Array, Num

from licjax.layers import GDN, Conv, Dense, depth_to_space, leaky_relu, relu, sigmoid
from licjax.layers.residual import Maps
from licjax.models.model import Images

_Layer = Callable[..., nn.Module]


class SubPixel(nn.Module):
    """A 3×3 convolution whose channels double each side."""

    width: int

    @nn.compact
    def __call__(self, x: Num[Array, "batch height width _"]) -> Num[Array, "batch 2*height 2*width _"]:
        return depth_to_space(Conv(4 * self.width, name="0")(x), 2)


class Block(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        return x + leaky_relu(Conv(self.width, name="conv2")(leaky_relu(Conv(self.width, name="conv1")(x))))


class Down(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        branch = Conv(self.width, name="conv2")(leaky_relu(Conv(self.width, stride=2, name="conv1")(x)))
        return GDN(name="gdn")(branch) + Dense(self.width, name="skip")(x[:, ::2, ::2])


class Up(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        branch = Conv(self.width, name="conv")(leaky_relu(SubPixel(self.width, name="subpel_conv")(x)))
        return GDN(inverse=True, name="igdn")(branch) + SubPixel(self.width, name="upsample")(x)


class Attention(nn.Module):
    """Computes x + a(x) · sigmoid(b(x)), where each branch has three bottlenecks."""

    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        def branch(name: str, x: Maps) -> Maps:
            for unit in (f"{name}_{index}_conv" for index in range(3)):
                narrow = relu(Dense(self.width // 2, name=f"{unit}_0")(x))
                narrow = relu(Conv(self.width // 2, name=f"{unit}_2")(narrow))
                x = relu(x + Dense(self.width, name=f"{unit}_4")(narrow))
            return x

        return x + branch("conv_a", x) * sigmoid(Dense(self.width, name="conv_b_3")(branch("conv_b", x)))


def _in_turn(layers: Sequence[_Layer], width: int, x: Maps) -> Maps:
    for place, layer in enumerate(layers):
        x = layer(width, name=str(place))(x)
    return x


class Analysis(nn.Module):
    """The analysis transform, g_a."""

    width: int
    attention: bool

    @nn.compact
    def __call__(self, images: Images) -> Maps:
        attend, last = [Attention] * self.attention, functools.partial(Conv, stride=2)
        return _in_turn([Down, Block, Down, *attend, Block, Down, Block, last, *attend], self.width, images)


class Synthesis(nn.Module):
    """The synthesis transform, g_s."""

    width: int
    attention: bool

    @nn.compact
    def __call__(self, y: Maps) -> Images:
        attend = [Attention] * self.attention
        layers = [*attend, Block, Up, Block, Up, *attend, Block, Up, Block]
        return SubPixel(3, name=str(len(layers)))(_in_turn(layers, self.width, y))


class HyperAnalysis(nn.Module):
    """The hyper-analysis transform, h_a."""

    width: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        for place, stride in enumerate((1, 1, 2, 1)):
            x = leaky_relu(Conv(self.width, stride=stride, name=str(2 * place))(x))
        return Conv(self.width, stride=2, name="8")(x)


class HyperSynthesis(nn.Module):
    """The hyper-synthesis transform, h_s."""

    width: int

    @nn.compact
    def __call__(self, x: Num[Array, "batch height/4 width/4 _"]) -> Num[Array, "batch height width _"]:
        for place, width in ((0, self.width), (4, 3 * self.width // 2)):
            x = leaky_relu(Conv(width, name=str(place))(x))
            x = leaky_relu(SubPixel(width, name=str(place + 2))(x))
        return Conv(2 * self.width, name="8")(x)
