"""Every lossy paper's model codes before its first step."""

import functools

import jax
import numpy as np
import pytest
import specimens

from licjax.data.demo import demo_photos
from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.layers.quantisers import quantise
from licjax.loading.sources import read_bundle
from licjax.metrics import psnr
from licjax.models import Balle2018, LiCCN
from licjax.quickstart import Guo2020WithShortcut
from licjax.training import Config, Stage
from licjax.training.config_files import config_names, load_config
from licjax.training.start import started

LOSSY = [name for name in config_names() if name not in ("photo", "lossless", "li_ccn_lossless")]
PHOTO = specimens.photo(128, 128)


@functools.cache
def crops():
    rng, photos = np.random.default_rng(0), [read_picture(path).rgb() for path in demo_photos("train")]
    corners = [(x, *rng.integers(np.subtract(x.shape[:2], 128))) for x in photos * 3]
    return np.stack([x[top : top + 128, left : left + 128] for x, top, left in corners])


def first_params(config):
    return started(config, specimens.drawn_params(config.model), crops())


def coded(model, params, pixels=PHOTO):
    @jax.jit
    def run(params, images):
        bound = model.bind({"params": params})
        latents = {name: x.value for name, x in bound.analyse(images, quantise).items()}
        return latents, bound.synthesise(latents)

    latents, images = jax.device_get(run(params, pixels[None] / np.float32(255)))
    return latents, np.uint8(np.clip(images[0], 0, 1) * 255 + 0.5)


@pytest.mark.parametrize("name", [pytest.param(x, marks=specimens.group(x)) for x in LOSSY])
def test_a_quick_form_starts_above_20_db_and_in_colour(name):
    config = load_config(name, quick=True)
    _, decoded = coded(config.model, first_params(config))
    assert psnr(PHOTO, decoded) > 20
    redness = [(x[..., 0] - x[..., 2].astype(float)).ravel() for x in (PHOTO, decoded)]
    assert np.corrcoef(*redness)[0, 1] > 0.7


@pytest.mark.parametrize("name", LOSSY)
def test_the_papers_recipe_has_nothing_of_the_quick_start_and_one_option_gives_it_all(name):
    def extras(config):
        return [config.start == "transform", config.optimiser != "adam", bool(config.faster)]

    paper, full = load_config(name), load_config(name, quick_start=True)
    assert not any(extras(paper)) and all(extras(full)) and all(extras(load_config(name, quick=True)))
    assert not getattr(paper.model, "signed_codes", False) and type(paper.model) is not Guo2020WithShortcut
    assert (full.model.hidden, full.model.latent) == (paper.model.hidden, paper.model.latent)


def plain(model, weight=0.0067):
    stages = (Stage(steps=1, learning_rate=1),)
    return Config(model=model, stages=stages, distortion_weight=weight, start="transform")


@pytest.mark.parametrize(("hidden", "latent", "least"), [(3, 3, 17), (5, 40, 20), (60, 250, 29)])
def test_the_block_transform_fits_any_width(hidden, latent, least):
    config = plain(Balle2018(hidden=hidden, latent=latent), weight=0.1)
    assert psnr(PHOTO, coded(config.model, first_params(config))[1]) > least


def test_a_start_on_flat_pictures_is_finite():
    for name in ("lee_context", "li_tcae", "li_content_weighted"):
        config = load_config(name, quick=True)
        params = started(config, specimens.drawn_params(config.model), np.full_like(crops()[:2], 128))
        assert all(np.isfinite(x).all() for x in jax.tree.leaves(params))


def test_a_model_that_cannot_start_so_is_refused_with_the_remedy():
    with pytest.raises(LicjaxError, match=r"--config\.start=random"):
        first_params(plain(specimens.Plain()))
    with pytest.raises(LicjaxError, match=r"--config\.model\.signed_codes=true"):
        first_params(plain(LiCCN(hidden=12, latent=4)))


def test_a_trunk_of_lis_keeps_the_first_codes_and_leaves_the_priors_fresh():
    trunk = read_bundle("li_tcae")
    model = trunk.model.clone(latent=8, importance_levels=None)
    drawn = specimens.drawn_params(model)
    params = started(plain(model), drawn, crops(), trunk)
    whole = coded(trunk.model.clone(importance_levels=None), trunk.params())[0]["codes"]
    assert (coded(model, params)[0]["codes"] == whole[..., :8]).mean() > 0.999
    np.testing.assert_equal(params["entropy_model"], drawn["entropy_model"])
    for other, remedy in (({"hidden": 12}, "its class and width"), ({"latent": 32}, "at most 24")):
        with pytest.raises(LicjaxError, match=remedy):
            started(plain(model.clone(**other)), drawn, crops(), trunk)
