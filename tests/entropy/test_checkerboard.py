"""A model with today's parts: a checkerboard, channel groups, attention, and rounding about the mean."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import specimens

import licjax
from licjax import functional, layers
from licjax.codec.bundle import Bundle
from licjax.compilation.compiler import in_plain_forms
from licjax.entropy import Checkerboard, Gaussian, MaskedConv
from licjax.entropy.sites import Everywhere
from licjax.models import RoundingAboutMean
from licjax.pipeline.pipeline import Pipeline


class Priors(nn.Module):
    @nn.compact
    def __call__(self, stream):
        first = stream.code_in_context("y0", specimens.StackedContext(Checkerboard()))
        x = layers.LayerNorm()(layers.Dense(8)(first))
        x += layers.WindowAttention(heads=2, window=2, shift=1)(x) + layers.Pool()(x)
        mean, log_scale = jnp.split(layers.Dense(8, gain=0.3)(x), 2, axis=-1)
        stream.code("y1", Gaussian(mean, layers.exp(log_scale)))


class Modern(RoundingAboutMean):
    stride = margin = 8
    about_mean = ("y0", "y1")

    def setup(self):
        self.analysis, self.synthesis = layers.Conv(6, 8, stride=8, gain=4.0), layers.Dense(192, gain=0.05)
        self.pool, self.entropy_model = layers.Pool(), Priors()

    def analyse(self, images, quantise):
        return layers.channel_groups("y", quantise(self.analysis(images - 0.5)), [2])

    def synthesise(self, latents):
        y = jnp.concatenate([latents["y0"], latents["y1"]], axis=-1)
        for _ in range(2):
            y = (y + 1) * layers.sigmoid(3 * self.pool(y))
        return layers.depth_to_space(self.synthesis(y), 8) + 0.5


def test_it_passes_every_check():
    assert licjax.check(Modern()) is None


def test_training_rounds_about_the_means_as_a_file_does():
    model, pixels = Modern(), specimens.photo(100, 128)[:96]
    params = specimens.bundle_of(model).params()
    seen, trained = licjax.Codec.of(model, params).inspect(pixels), functional.analysis(model, params, pixels)
    for name, latent in seen.latents.items():
        steps = latent - seen.means[name]
        assert np.abs(steps - np.rint(steps)).max() < 0.1 < np.abs(latent - np.rint(latent)).max()
        assert np.median(np.abs(latent - trained[name])) < 0.01
    bits = jax.jit(lambda params: functional.forward(model, params, pixels).bits)(params)
    assert float(bits) == pytest.approx(seen.bit_map.sum(), rel=0.03)


def test_pools_in_series_give_tiles_the_picture_of_training():
    model, pixels = Modern(tile=64), specimens.photo(64, 112)
    pixels[:, 60:] //= 8
    codec = licjax.Codec.of(model, specimens.bundle_of(Modern()).params())
    expected = functional.synthesis(model, codec.params, codec.inspect(pixels).latents)
    assert np.abs(codec.decompress(codec.compress(pixels)) - 255 * expected.clip(0, 1)).max() < 0.6


def test_only_the_second_half_has_context_and_it_is_on_all_sides():
    layer, sites = MaskedConv(1, 5), Everywhere(Checkerboard())
    ones = {"params": {"kernel": np.ones((1, 12, 1, 1), np.float32), "bias": np.zeros((1, 1), np.float32)}}
    seen = layer.apply(ones, sites, np.ones((1, 6, 6, 1), np.float32))[0, 2:4, 2:4, 0, 0]
    assert seen.tolist() == [[0, 12], [12, 0]]


def test_an_accelerators_path_writes_and_reads_the_same_payload():
    model = Modern(tile=64)
    pipeline = functools.partial(Pipeline, Bundle.of(model, specimens.bundle_of(Modern()).params()))
    ours, pixels = pipeline().sample_coder(), specimens.photo(70, 112)
    written = ours.encode(pixels)
    with in_plain_forms(True):
        theirs = pipeline().sample_coder()
        assert theirs.payload.on_device
        unrounded = ours.transforms.analyse(pixels, 0, 0)
        assert theirs.written(unrounded, 0, pixels.shape[:2]).payload == written.payload
        np.testing.assert_equal(theirs.payload.decode(written.payload, 0, 70, 112), written.symbols)
