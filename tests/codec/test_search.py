"""The encoder's search. tests/shipped/test_shipped_papers.py has its gain on trained weights."""

import dataclasses

import golden_files
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import specimens

from licjax.codec import sample_coder, search
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.codec.search import Expectation, Objective
from licjax.entropy import Categorical, Gaussian
from licjax.images import Picture
from licjax.layers import Quantised
from licjax.layers.quantisers import quantise
from licjax.pipeline.pipeline import Pipeline
from licjax.records import to_json
from licjax.training.config_files import config_names, load_config

PHOTO = specimens.photo(40, 56)
LOSSY = [name for name in config_names() if name not in ("photo", "lossless", "li_ccn_lossless", "li_roi")]


def plain(weight=0.01, **settings):
    bundle = specimens.bundle_of(specimens.Plain(**settings))
    config = {"metric": "mse", "distortion_weight": weight, "stages": [{"loss": ["rate", "distortion"]}]}
    return Pipeline(dataclasses.replace(bundle, training={"config": config}))


def coded(pipeline, effort, pixels=PHOTO):
    """The rate, the MSE and the latents, from a file."""
    container, written = pipeline.encode(Picture(pixels), effort=effort)
    picture, read = pipeline.decode(Container.unpack(container.pack()))
    np.testing.assert_equal(read, written)
    error = np.mean(np.square(picture.pixels.astype(float) - pixels))
    return 8 * len(container.payload) / pixels[..., 0].size, error, read


def test_a_fraction_costs_its_share_of_the_upper_values_bits_and_of_the_variance():
    y = jnp.array([-1.0, -0.25, 0.5, 2.0]).reshape(1, 1, 1, 4)
    distribution, stream = Gaussian(0 * y, 0 * y + 1), Expectation({"y": Quantised(y, y)}, jnp.float32(8))
    stream.code("y", distribution)
    at_0, at_1, at_2 = Gaussian(jnp.zeros(3), jnp.ones(3)).bits(jnp.arange(3.0))
    expected = [at_1, 0.25 * at_1 + 0.75 * at_0 + 1.5, (at_0 + at_1) / 2 + 2, at_2]
    np.testing.assert_allclose(stream.bits["y"].ravel(), expected, rtol=1e-5)


def test_a_partly_kept_code_costs_that_part_of_its_bits():
    bits = Categorical(jnp.zeros((3, 8)), kept=jnp.array([0, 0.25, 1])).bits(jnp.ones(3))
    np.testing.assert_allclose(bits, [0, 0.75, 3], rtol=1e-6)


def test_more_effort_lowers_the_loss_and_the_default_is_the_plain_encoder():
    pipeline = plain()
    default, *losses = (
        rate + 0.01 * error for rate, error, _ in (coded(pipeline, x) for x in (None, 0, 1, 4))
    )
    assert default == losses[0] > losses[1] > losses[2]


def test_a_search_that_ends_worse_gives_way_to_the_plain_file(monkeypatch):
    pipeline = plain(1e-5)
    latents = coded(pipeline, 0)[2]
    monkeypatch.setattr(sample_coder, "search", lambda *_: {"y": 3 * latents["y"]})
    np.testing.assert_equal(coded(pipeline, 4)[2], latents)


def test_it_holds_one_tile_at_a_time(monkeypatch):
    shapes, advance = [], search._advance

    def watched(*arguments):
        shapes.append(arguments[4].free[0].shape)
        return advance(*arguments)

    monkeypatch.setattr(search, "_advance", watched)
    pipeline = plain(tile=32)
    (rate, error, _), (plain_rate, plain_error, _) = (coded(pipeline, effort) for effort in (1, 0))
    assert set(shapes) == {(1, 4, 4, 6)} and len(shapes) == 2 * 3 * search.STEPS[1]
    assert rate + 0.01 * error < plain_rate + 0.01 * plain_error


@specimens.group("li_tcae")
def test_it_moves_lis_map_and_keeps_the_codes_within_their_levels():
    """The stored weights give a map of several levels. The search would leave a constant one alone."""
    pipeline, pixels = golden_files.pipeline_for("version1/li_tcae_shortcut"), specimens.photo(100, 128)
    transforms, coder = pipeline.sample_coder()
    before = transforms.analyse(pixels, 0, 0)
    after = search.search(transforms, pixels, 0, 2, Objective("mse", 1e-6))
    np.testing.assert_equal(coder.decode(coder.encode(after, 0, 100, 128), 0, 100, 128), after)
    assert after["levels"].mean() < before["levels"].mean()
    assert len(coder.encode(after, 0, 100, 128)) < 0.9 * len(coder.encode(before, 0, 100, 128))


@specimens.group("imported")
def test_latents_that_are_rounded_about_their_means_move_by_whole_steps():
    pipeline = specimens.pipeline("imported")
    (rate, *_), (plain_rate, *_) = (coded(pipeline, effort, specimens.photo(100, 128)) for effort in (2, 0))
    assert rate < 0.9 * plain_rate


@pytest.mark.parametrize("name", [pytest.param(x, marks=specimens.group(x)) for x in LOSSY])
def test_every_latent_but_zhaos_means_is_open_to_the_search(name):
    bundle = specimens.bundle(name)

    def latents(images, shift):
        return bundle.model.bind({"params": bundle.params()}).analyse(
            images, lambda x: quantise(jnp.zeros_like(x) + shift)
        )

    images = jnp.zeros((1, bundle.model.stride, bundle.model.stride, 3))
    run = jax.jit(latents)
    ones, twos = run(images, 1.0), run(images, 2.0)
    assert {key for key in ones if (ones[key].value != twos[key].value).any()} == ones.keys() - {"mean"}


@pytest.mark.parametrize(
    ("name", "side", "expected"),
    [
        ("balle_hyperprior", 64, ("mse", 0.0067)),
        ("guo_3d_context", 161, ("ms_ssim", 16)),
        ("guo_3d_context", 160, ("mse", None)),
        ("li_tcae", 200, ("ms_ssim", None)),
    ],
)
def test_the_objective_is_that_of_training_where_it_can_be(name, side, expected):
    config = load_config(name)
    bundle = Bundle.of(config.model, {}, {"config": to_json(config)})
    assert Objective.of(bundle).for_size(config.model, side, 3000) == expected
