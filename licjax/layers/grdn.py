"""The grouped residual dense network of Kim, Chung and Jung 2019, a filter for decoded images."""

import flax.linen as nn
import jax.numpy as jnp

from licjax.layers.activations import relu, sigmoid
from licjax.layers.linear import Conv, Dense, TransposedConv
from licjax.layers.pooling import mean_and_max
from licjax.layers.residual import BRANCH_GAIN, Maps


class DenseBlock(nn.Module):
    """RDB: each layer reads the block's input and all the layers before it."""

    layers: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        seen = x
        for _ in range(self.layers):
            seen = jnp.concatenate([seen, relu(Conv(x.shape[-1], biased=False)(seen))], axis=-1)
        return x + Dense(x.shape[-1], gain=BRANCH_GAIN, biased=False)(seen)


class Group(nn.Module):
    """GRDB: a chain of dense blocks, whose outputs one more layer joins."""

    blocks: int
    layers: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        outputs = [x]
        for _ in range(self.blocks):
            outputs.append(DenseBlock(self.layers)(outputs[-1]))
        return x + Dense(x.shape[-1], gain=BRANCH_GAIN)(jnp.concatenate(outputs[1:], axis=-1))


class BlockAttention(nn.Module):
    """CBAM (Woo et al. 2018): a gate for each channel from the whole image, then one for each position."""

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        pooled = mean_and_max(self, x)
        responses = Dense(x.shape[-1])(relu(Dense(max(x.shape[-1] // 16, 1))(pooled)))
        x *= sigmoid(responses.sum(axis=0))[:, None, None]
        return x * sigmoid(Conv(1, 7)(jnp.stack([x.max(axis=-1), x.mean(axis=-1)], axis=-1)))


class GRDN(nn.Module):
    """Filters images through `groups` of dense blocks at half the resolution. It starts as the identity."""

    groups: int
    blocks: int
    layers: int
    width: int

    @nn.compact
    def __call__(self, images: Maps) -> Maps:
        x = Conv(self.width, 4, stride=2)(Conv(self.width)(images))
        for _ in range(self.groups):
            x = Group(self.blocks, self.layers)(x)
        return images + Conv(3, gain=0.0)(BlockAttention()(TransposedConv(self.width, size=4)(x)))
