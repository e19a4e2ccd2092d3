"""Small untrained models and pictures for the tests: one model for each config, and a few made up."""

import functools
from unittest import mock

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from licjax.checks.checking import jittered
from licjax.checks.files import photo  # noqa: F401
from licjax.codec.bundle import Bundle
from licjax.entropy import ContextModel, Gaussian, MaskedConv, Schedule
from licjax.importing.models import CompressAI
from licjax.integer.fixed import parameter
from licjax.layers import Conv, Dense, depth_to_space, exp, leaky_relu
from licjax.loading.catalogue import shipped_names
from licjax.models.capabilities import initial_params
from licjax.models.model import Model
from licjax.pipeline.pipeline import Pipeline
from licjax.pipeline.sample_kinds import SampleKind
from licjax.training.config_files import config_names, load_config

_CCN = {"hidden": 4, "latent": 4, "context_blocks": 2}
NARROW = {
    "Balle2018": {"hidden": 8, "latent": 6},
    "Guo2020WithShortcut": {"hidden": 4, "latent": 6, "grdn": (1, 1, 2, 4)},
    "Lee2019": {"hidden": 8, "latent": 6, "light_latent": 4},
    "LiBitPlanes": {"context_blocks": 2, "block": 6},
    "LiCCN": _CCN,
    "LiContentWeighted": {"hidden": 8, "latent": 4, "importance_levels": 4, "context_width": 2},
    "LiNonLocal": _CCN | {"attention_side": 6, "transform_widths": (4, 4, 4)},
    "LiTCAE": _CCN | {"importance_levels": 4, "budget_weight": 0.01, "pull": 0.01},
    "Lossless2": {"width": 8, "table_bits": 14, "entropy_tile": 128},
    "Minnen2018": {"hidden": 8, "latent": 6},
    "Photo2": {"hidden": 16, "stages": 4, "context": 8, "tile": 128, "entropy_tile": 128},
    "Wu2021": {"hidden": 8, "latent": 6, "enhancer_width": 4},
    "Zhao2021": {"hidden": 8, "latent": 6, "fusion_width": 4, "fusion_blocks": 1},
}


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


MADE_UP = {
    "raster": Stacked(order=(1, 3, 9, 3)),
    "imported": CompressAI(kind="mbt2018", hidden=8, latent=6),
}
NAMES = [*config_names(), *MADE_UP]
PAPERS_WITH_WEIGHTS = sorted({*config_names()} & {*shipped_names()} - {"photo", "lossless"})


@functools.cache
def narrow_model(name):
    if name in MADE_UP:
        return MADE_UP[name]
    model = load_config(name.replace("li_roi", "li_tcae"), quick=True).model
    sizes = NARROW.get(type(model).__name__, {})
    return model.clone(**{key: size for key, size in sizes.items() if getattr(model, key)})


def drawn_params(model, seed=0, rng=None):
    """Initial weights from NumPy's generator. XLA takes seconds to compile a model's random numbers."""
    rng = rng or np.random.default_rng(seed)

    def drawn(key, shape, dtype=np.float32, minval=0, maxval=1):
        return rng.uniform(minval, maxval, shape).astype(np.float32)

    with mock.patch("jax.random.uniform", drawn):
        return jax.device_get(initial_params(model))


@functools.cache
def bundle_of(model, seed=0):
    """Initial weights with noise added, so that no bias or branch is zero."""
    rng = np.random.default_rng(seed)
    return Bundle.of(model, jittered(drawn_params(model, rng=rng), rng))


def bundle(name):
    return bundle_of(narrow_model(name))


def pipeline(name, coder="jax"):
    return Pipeline(bundle(name), coder=coder)


def encode(pipeline, picture, **request):
    """With the model, even if it is lossless and so untrained that deflating would beat it."""
    with mock.patch.object(SampleKind, "deflated", return_value=None):
        return pipeline.encode(picture, **request)


def group(name):
    """li_roi has the model of li_tcae."""
    return pytest.mark.xdist_group(
        name.replace("li_roi", "li_tcae").removesuffix("_shortcut").removesuffix("_fine")
    )
