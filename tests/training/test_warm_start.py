"""Starting from other weights: their widths, and their transforms in another system."""

import json
from pathlib import Path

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
from licjax.training.run import train
from licjax.training.start import WarmStart, started

CROPS = specimens.photo(128, 256).reshape(128, 2, 128, 3).swapaxes(0, 1)
WIDE = """
import flax.linen as nn
import specimens
from licjax.layers import Conv, Dense
from licjax.training import Config, Stage

class Wide(specimens.Plain):
    width: int = 5

    def setup(self):
        self.analysis = Conv(6, 8, stride=8)
        self.synthesis = nn.Sequential([Dense(self.width), Dense(192)])
        self.entropy_model = specimens.PlainPrior()

def get_config():
    return Config(model=Wide(), stages=(Stage(steps=1, learning_rate=1e-3),), batch_size=1, crop_size=16)
"""


def adopted(name="lee_context", source="lee_context", fresh=(), **overrides):
    config = load_config(name, overrides=overrides)
    return WarmStart(source, fresh).fitted(config, overrides).model


@pytest.mark.parametrize("name", ["minnen_joint", "li_ccn_lossless"])
def test_a_config_takes_the_widths_of_its_shipped_weights(name):
    model = adopted(name, name)
    shapes = jax.eval_shape(lambda: functional.init(model))
    assert jax.tree.map(np.shape, shapes) == jax.tree.map(np.shape, read_bundle(name).params())


def test_settings_that_the_weights_do_not_need_stay_the_configs():
    model = adopted(fresh=("entropy_model", "hyper_analysis"))
    assert model == Lee2019(latent=160, transform_widths=(32, 48, 96), sampled_positions=32)


def test_a_width_that_the_user_gave_is_never_replaced():
    assert adopted(**{"model.latent": "100"}) == Lee2019(latent=100)


def test_the_hybrid_model_does_not_become_the_base_model():
    assert adopted("lee_hybrid") == load_config("lee_hybrid").model


def test_the_released_lee_weights_still_start_a_model_of_their_widths():
    model = adopted(**{"model.hidden": "64", "model.latent": "96"})
    params = WarmStart("lee_context").apply(jax.eval_shape(lambda: functional.init(model)))
    np.testing.assert_equal(params, read_bundle("lee_context1").params())


def test_a_run_keeps_the_widths_that_it_took_also_without_its_source(licjax_cli, tmp_path):
    source, run, config = tmp_path / "source.safetensors", tmp_path / "run", tmp_path / "config.py"
    config.write_text(WIDE)
    source.write_bytes(specimens.bundle_of(load_config(config).model.clone(width=2)).to_bytes())
    command = ["train", "--config", config, "--workdir", run]
    status, _, lines = licjax_cli(*command, "--init-from", source)
    assert status == 0 and any("the model takes its width=2" in line for line in lines)
    assert json.loads((run / "run.json").read_text())["config"]["model"]["width"] == 2
    source.unlink()
    status, _, lines = licjax_cli(*command, "--init-from", source)
    assert status == 0 and any("already finished" in line for line in lines)


def test_a_run_starts_from_another_models_weights_except_for_fresh_parts(tmp_path):
    source, path = specimens.bundle_of(specimens.Plain(), seed=1), tmp_path / "source.safetensors"
    path.write_bytes(source.to_bytes())
    config = load_config(
        Path(specimens.__file__).with_name("plain_config.py"),
        steps=2,
        overrides={"stages.0.learning_rate": "1e-9", "stages.1.learning_rate": "1e-9"},
    )
    train(config, tmp_path / "run", warm_start=WarmStart(str(path), ("synthesis",)))
    result = read_bundle(tmp_path / "run").tensors
    taken = {name for name in result if np.allclose(result[name], source.tensors[name], atol=1e-6)}
    assert taken == {"analysis/kernel", "analysis/bias", "entropy_model/scale"}

    path.write_bytes(specimens.bundle("raster").to_bytes())
    with pytest.raises(
        LicjaxError, match=r"source.safetensors: it has no analysis/kernel .* --fresh analysis"
    ):
        train(config, tmp_path / "other", warm_start=WarmStart(str(path)))


def on_trunk(model, weight):
    config = Config(model=model, stages=(Stage(steps=1, learning_rate=1),), distortion_weight=weight)
    return started(config, specimens.drawn_params(model), CROPS, trunk=read_bundle("lee_context"))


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
