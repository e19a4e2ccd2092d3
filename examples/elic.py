"""ELIC (He, Yang, Peng, Ma, Qin and Wang 2022), as a model and a config on licjax's public names.

    licjax train --config examples/elic.py --quick --data photos
    licjax evaluate --ckpt runs/elic-quick --defined-in examples/elic.py --data kodak

The latent's channels form five uneven groups. Each is decoded in the two halves of a checkerboard, from the
hyperprior, the groups before it, and its own first half. The widths of the context networks are our choice.
"""

import dataclasses
import itertools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from licjax import quickstart
from licjax.entropy import Checkerboard, ContextModel, FactorisedDensity, Gaussian, MaskedConv
from licjax.layers import Conv, Dense, TransposedConv, channel_groups, leaky_relu, relu, sigmoid
from licjax.models import HyperAnalysis, HyperSynthesis, RoundingAboutMean
from licjax.training import Config, Stage


class Bottlenecks(nn.Module):
    """Residual blocks, each with a 3×3 convolution of half the width. They start as the identity."""

    count: int

    @nn.compact
    def __call__(self, x):
        for _ in range(self.count):
            narrow = relu(Conv(x.shape[-1] // 2)(relu(Dense(x.shape[-1] // 2)(x))))
            x = x + Dense(x.shape[-1], gain=0.0)(narrow)
        return x


class Attention(nn.Module):
    """The gate of Cheng et al. 2020."""

    count: int

    @nn.compact
    def __call__(self, x):
        gate = sigmoid(Dense(x.shape[-1])(Bottlenecks(self.count)(x)))
        return x + Dense(x.shape[-1], gain=0.0)(gate * Bottlenecks(self.count)(x))


class Analysis(nn.Module):
    hidden: int
    latent: int
    blocks: int

    @nn.compact
    def __call__(self, x):
        for scale in range(3):
            x = Bottlenecks(self.blocks)(Conv(self.hidden, 5, stride=2)(x))
            x = Attention(self.blocks)(x) if scale == 1 else x
        return Attention(self.blocks)(Conv(self.latent, 5, stride=2, gain=4.0)(x))


class Synthesis(nn.Module):
    hidden: int
    blocks: int

    @nn.compact
    def __call__(self, y):
        x = Attention(self.blocks)(y)
        for scale in range(3):
            x = TransposedConv(self.hidden, gain=1.0 if scale else 0.25)(x)
            x = Bottlenecks(self.blocks)(Attention(self.blocks)(x) if scale == 1 else x)
        return TransposedConv(3, gain=0.25)(x)


class GroupContext(ContextModel):
    """Joins what a group's first half shows with the side information, into a mean and a scale."""

    width: int

    schedule = Checkerboard()

    @nn.compact
    def __call__(self, sites, y, side):
        x = jnp.concatenate([MaskedConv(2 * y.shape[-1], 5)(sites, y), sites.at(side)], axis=-1)
        for features in (2 * self.width, 3 * self.width // 2):
            x = leaky_relu(Dense(features)(x))
        return Gaussian(*jnp.split(Dense(2 * y.shape[-1], name="last")(x), 2, axis=-1))


class Priors(nn.Module):
    hidden: int
    latent: int
    names: tuple[str, ...]

    @nn.compact
    def __call__(self, stream):
        z = stream.code("z", FactorisedDensity(self.hidden)())
        hyper = HyperSynthesis((self.hidden, 3 * self.hidden // 2, 2 * self.latent))(z)
        decoded = []
        for name in self.names:
            side = hyper
            if decoded:
                x = relu(Conv(self.hidden, 5, name=f"before_{name}")(jnp.concatenate(decoded, axis=-1)))
                x = Conv(2 * stream.shape(name)[-1], 5)(relu(Conv(self.hidden, 5)(x)))
                side = jnp.concatenate([hyper, x], axis=-1)
            decoded.append(stream.code_in_context(name, GroupContext(self.latent, name=name), side))


class Elic(RoundingAboutMean):
    hidden: int = 192
    latent: int = 320
    groups: tuple[int, ...] = (16, 16, 32, 64)
    """The last group has the other channels."""
    blocks: int = 3

    margin = 192

    @property
    def about_mean(self):
        return tuple(f"y{index}" for index in range(len(self.groups) + 1))

    def setup(self):
        self.analysis = Analysis(self.hidden, self.latent, self.blocks)
        self.synthesis = Synthesis(self.hidden, self.blocks)
        self.hyper_analysis = HyperAnalysis(self.hidden)
        self.entropy_model = Priors(self.hidden, self.latent, self.about_mean)

    def analyse(self, images, quantise):
        y = self.analysis(images - 0.5)
        return {**channel_groups("y", quantise(y), self.groups), "z": quantise(self.hyper_analysis(y))}

    def synthesise(self, latents):
        return self.synthesis(jnp.concatenate([latents[name] for name in self.about_mean], axis=-1)) + 0.5

    def start(self, params, sample):
        """Begins as a block transform, with each channel's own spread as its scale."""
        spread = quickstart.start_as_block_transform(params, sample.images - 0.5, sample.step)
        quickstart.read_evenly(params["hyper_analysis"]["Conv_0"], spread)
        priors, edges = params["entropy_model"], [0, *np.cumsum(self.groups), self.latent]
        for name, (first, end) in zip(self.about_mean, itertools.pairwise(edges), strict=True):
            own = spread[first:end]
            quickstart.read_evenly(priors[name]["MaskedConv_0"], own)
            quickstart.predict(priors[name]["last"], 0 * own, np.maximum(own, 0.2))
            if first:
                quickstart.read_evenly(priors[f"before_{name}"], spread[:first])


def get_config(weight: float = 0.004):
    stages = (Stage(steps=1_800_000, learning_rate=1e-4), Stage(steps=200_000, learning_rate=1e-5))
    return Config(model=Elic(), distortion_weight=weight, stages=stages, quantiser="mixed", batch_size=16)


def quick(config):
    """The last stage fits the priors to crops that are large enough for z to have an inside."""
    stage = Stage(steps=3000, learning_rate=1.2e-3, warm_up=0.05, cool_down=0.5)
    priors = dataclasses.replace(
        stage, steps=400, frozen=("analysis", "synthesis"), loss=("rate",), crop_size=256
    )
    config = config.with_quick_start(faster=("hyper_analysis", "entropy_model"))
    small = config.shrunk(Elic(hidden=32, latent=96, groups=(4, 4, 12, 20), blocks=1))
    return dataclasses.replace(small, stages=(stage, priors))
