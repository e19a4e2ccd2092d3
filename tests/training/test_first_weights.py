"""Starting from other weights: their widths, and their transforms in another system."""

import json

import jax
import numpy as np
import pytest
import specimens

from licjax import functional
from licjax.errors import LicjaxError
from licjax.loading.sources import read_bundle
from licjax.models import Balle2018, Lee2019, Minnen2018
from licjax.training import Config, Stage
from licjax.training.config_files import load_config
from licjax.training.parts import WarmStart
from licjax.training.start import started
from licjax.training.widths import with_widths

CROPS = specimens.photo(128, 256).reshape(128, 2, 128, 3).swapaxes(0, 1)


def adopted(folder, name="lee_context", source="lee_context", fresh=(), **overrides):
    config = load_config(name, overrides=overrides)
    return with_widths(config, WarmStart(source, fresh), folder, overrides)[0].model


@pytest.mark.parametrize("name", specimens.PAPERS_WITH_WEIGHTS)
def test_each_config_takes_the_widths_of_its_shipped_weights(tmp_path, name):
    model = adopted(tmp_path, name, name)
    shapes = jax.eval_shape(lambda: functional.init(model))
    assert jax.tree.map(np.shape, shapes) == jax.tree.map(np.shape, read_bundle(name).params())


def test_settings_that_the_weights_do_not_need_stay_the_configs(tmp_path):
    model = adopted(tmp_path, fresh=("entropy_model", "hyper_analysis"))
    assert model == Lee2019(latent=160, transform_widths=(32, 48, 96), sampled_positions=32)


def test_a_width_that_the_user_gave_is_never_replaced(tmp_path):
    assert adopted(tmp_path, **{"model.latent": "100"}) == Lee2019(latent=100)


def test_the_hybrid_model_does_not_become_the_base_model(tmp_path):
    assert adopted(tmp_path, "lee_hybrid") == load_config("lee_hybrid").model


def test_the_released_lee_weights_still_start_a_model_of_their_widths(tmp_path):
    model = adopted(tmp_path, **{"model.hidden": "64", "model.latent": "96"})
    params = WarmStart("lee_context").apply(jax.eval_shape(lambda: functional.init(model)))
    np.testing.assert_equal(params, read_bundle("lee_context1").params())


def test_a_run_keeps_the_widths_that_it_took_also_without_its_source(licjax_cli, tmp_path):
    source, run = tmp_path / "source.safetensors", tmp_path / "run"
    source.write_bytes(specimens.bundle_of(Balle2018(hidden=2, latent=3)).to_bytes())
    small = ["--steps", 1, "--config.crop_size=64", "--config.batch_size=1", "--workdir", run]
    status, _, lines = licjax_cli("train", "--config", "balle_hyperprior", *small, "--init-from", source)
    assert status == 0 and any("the model takes its hidden=2, latent=3" in line for line in lines)
    assert json.loads((run / "run.json").read_text())["config"]["model"]["latent"] == 3
    source.unlink()
    status, _, lines = licjax_cli("train", "--config", "balle_hyperprior", *small)
    assert status == 0 and any("already finished" in line for line in lines)


def on_trunk(model, weight):
    config = Config(model=model, stages=(Stage(steps=1, learning_rate=1),), distortion_weight=weight)
    return started(config, specimens.drawn_params(model), CROPS, trunk="lee_context")


def test_another_system_on_the_trunk_gives_lees_picture_at_the_level_of_its_own_lambda():
    lee, model = (
        read_bundle("lee_context"),
        Minnen2018(hidden=2, latent=160, transform_widths=(32, 48, 96), context_hidden=2),
    )
    params = on_trunk(model, lee.model.rate_range[1] * lee.training["config"]["distortion_weight"])

    @jax.jit
    def pictures(ours, theirs):
        latents = (
            functional.analysis(model, ours, CROPS),
            functional.analysis(lee.model, theirs, CROPS, quality=100),
        )
        found = functional.synthesis(model, ours, latents[0])
        return found, functional.synthesis(lee.model, theirs, latents[1], quality=100)

    found, expected = (np.asarray(x)[:, 64:96, 64:96] for x in pictures(params, lee.params()))
    # Lee's model pads with grey and Minnen's with black, so only the inside is the same.
    assert (
        np.abs(found - expected).mean() < 0.1 / 255 < np.abs(expected - CROPS[:, 64:96, 64:96] / 255).mean()
    )


def test_a_model_that_the_trunk_does_not_fit_is_told_the_widths():
    with pytest.raises(LicjaxError, match=r"--config\.model\.transform_widths=32,48,96, and at most 160"):
        on_trunk(Balle2018(hidden=2, latent=2), 0.01)
