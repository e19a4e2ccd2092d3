"""Small untrained models and pictures for the tests: one model for each config, and a few made up."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from licjax.codec.bundle import Bundle
from licjax.codec.pipeline import Pipeline
from licjax.entropy import ContextModel, Gaussian, MaskedConv, Schedule
from licjax.images import demo_photos, read_picture
from licjax.layers import Conv, Dense, exp, leaky_relu
from licjax.layers.convolution import depth_to_space
from licjax.layers.fixed import parameter
from licjax.models import Photo
from licjax.models.model import Model, initial_params
from licjax.records import field_types
from licjax.training.config_files import config_names, load_config

NARROW = {"hidden": 8, "latent": 6, "light_latent": 4}


class StackedContext(ContextModel):
    order: Schedule
    leaky: bool = False

    @property
    def schedule(self):
        return self.order

    @nn.compact
    def __call__(self, sites, y):
        x = leaky_relu(MaskedConv(3, 5, strict=not self.leaky)(sites, y))
        x = x + leaky_relu(MaskedConv(3, 3, strict=False)(sites, sites.keep(x)))
        mean, log_scale = jnp.split(Dense(2 * y.shape[-1] // self.order.groups, grouped=True)(x), 2, axis=-1)
        return Gaussian(mean, exp(log_scale))


class StackedPrior(nn.Module):
    order: Schedule
    leaky: bool

    @nn.compact
    def __call__(self, stream):
        stream.code_in_context("y", StackedContext(self.order, self.leaky))


class Stacked(Model):
    """Linear transforms around stacked masked layers with channel groups."""

    order: tuple[int, ...] = (1, 1, 1, 3)
    leaky: bool = False

    stride = 8
    margin = 8

    def setup(self):
        self.analysis = Conv(6, 15, stride=8, gain=8.0)
        self.synthesis = Dense(192, gain=0.05)
        order = Schedule(**dict(zip(("col", "row", "group", "groups"), self.order, strict=True)))
        self.entropy_model = StackedPrior(order, self.leaky)

    def analyse(self, images, quantise):
        return {"y": quantise(self.analysis(images - 0.5))}

    def synthesise(self, latents):
        return depth_to_space(self.synthesis(latents["y"]), 8) + 0.5


class Plain(Stacked):
    """The cheapest model to compile."""

    def setup(self):
        self.analysis = Conv(6, 8, stride=8, gain=8.0)
        self.synthesis = Dense(192, gain=0.05)
        self.entropy_model = PlainPrior()


class PlainPrior(nn.Module):
    @nn.compact
    def __call__(self, stream):
        scale = parameter(self, "scale", nn.initializers.ones, (1, 1, 1, 6))
        stream.code("y", Gaussian(jnp.zeros_like(scale), scale))


MADE_UP = {"inclined": Stacked(), "two_groups": Stacked(order=(2, 6, 1, 2))}
NAMES = [*config_names(), *MADE_UP]


def narrow_model(name):
    if name in MADE_UP:
        return MADE_UP[name]
    model = load_config(name, quick=True).model
    if isinstance(model, Photo):
        return Photo(hidden=16, stages=5, context=8)
    return model.clone(
        **{key: size for key, size in NARROW.items() if key in field_types(model) and getattr(model, key)}
    )


@functools.cache
def bundle_of(model, seed=0):
    """Initial weights with noise added, so that no bias or branch is zero."""
    rng = np.random.default_rng(seed)

    def jitter(x):
        return (x + rng.normal(0, 0.1 if x.ndim == 1 else 0.004, x.shape)).astype(np.float32)

    return Bundle.of(model, jax.tree.map(jitter, jax.device_get(initial_params(model))))


def bundle(name):
    return bundle_of(narrow_model(name))


@functools.cache
def pipeline(name, coder="jax"):
    return Pipeline(bundle(name), coder=coder)


def photo(height, width):
    """Part of a real photo, mirrored if it is too small."""
    pixels = read_picture(demo_photos("evaluate")[0]).rgb()[40:, 150:][:height, :width]
    return np.pad(pixels, [(0, height - pixels.shape[0]), (0, width - pixels.shape[1]), (0, 0)], "symmetric")
