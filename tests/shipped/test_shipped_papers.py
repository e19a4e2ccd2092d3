"""The papers' trained weights, as a researcher meets them."""

import json
from pathlib import Path

import golden_files
import jax
import numpy as np
import PIL.Image
import pytest
import specimens
from flax import traverse_util
from fresh_install import ROOT

import licjax
from licjax.codec.search import Objective
from licjax.loading.catalogue import SHIPPED
from licjax.loading.sources import read_bundle
from licjax.metrics import psnr
from licjax.models.capabilities import initial_params, level_count
from licjax.records import differences
from licjax.training.config_files import config_names
from licjax.training.run_record import upgraded_config
from licjax.training.start import WarmStart

PHOTO = specimens.photo(256, 256)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PIL.Image.fromarray(PHOTO).save("a.png")


@pytest.mark.parametrize("name", specimens.PAPERS_WITH_WEIGHTS)
def test_the_weights_are_small_and_come_from_the_recipe_on_their_card(name):
    bundle = read_bundle(name)
    recipe = licjax.load_config(ROOT / "shipping/config.py", overrides={"name": name})
    stored = upgraded_config(bundle.training["config"])
    assert bundle.path.stat().st_size <= (5e6 if name == "lee_context" else 3e6)
    assert differences(stored, recipe).keys() == {"architecture"} and not bundle.unfinished
    assert f"`{name}`" in (SHIPPED / "papers.md").read_text()


def test_every_paper_has_weights_and_together_they_are_small():
    assert {*specimens.PAPERS_WITH_WEIGHTS, "photo", "lossless"} == {*config_names()}
    assert sum(read_bundle(name).path.stat().st_size for name in specimens.PAPERS_WITH_WEIGHTS) <= 32e6


@pytest.mark.parametrize("name", specimens.PAPERS_WITH_WEIGHTS)
def test_a_papers_config_takes_the_form_of_its_weights_and_leaves_none_of_them_out(name):
    start = WarmStart(name)
    model, source = start.fitted(licjax.load_config(name)).model, start.bundle.model
    shapes = traverse_util.flatten_dict(jax.eval_shape(lambda: initial_params(model)), sep="/")
    shapes.pop("steering/log_factor", None)
    assert {key: x.shape for key, x in shapes.items()} == {
        k: x.shape for k, x in start.bundle.tensors.items()
    }
    assert getattr(model, "signed_codes", None) == getattr(source, "signed_codes", None)


def test_lee_beats_jpeg_2000_from_a_low_rate_to_a_high_one(licjax_cli):
    options = "--quality", 1, 50, 100, "--against", "jpeg2000", "--json", "scores.json"
    status, output, _ = licjax_cli("evaluate", "--ckpt", "lee_context", "--data", "a.png", *options)
    scores = json.loads(Path("scores.json").read_text())
    low, _, high = (result["mean"] for result in scores["results"])
    assert status == 0 and "lee_context, quality 50, effort 0" in output
    assert [result["effort"] for result in scores["results"]] == [0, 0, 0]
    assert high["bpp"] > 3 * low["bpp"] and high["payload_bpp"] == pytest.approx(
        high["estimated_bpp"], rel=0.01
    )
    assert next(x["percent"] for x in scores["bd_rates"] if x["measure"] == "psnr") < -10


def test_the_search_gains_a_third_of_a_decibel_at_equal_size():
    codec = licjax.load("lee_context")
    searched = codec.compress(PHOTO, effort=3)
    plain = codec.compress(PHOTO, bpp=1.015 * 8 * len(searched) / 256**2)
    assert psnr(PHOTO, codec.decompress(searched)) > psnr(PHOTO, codec.decompress(plain)) + 0.33


def test_a_file_finds_its_weights_and_one_of_the_released_lee_opens_under_the_same_name(licjax_cli):
    assert licjax_cli("compress", "a.png", "--model", "lee_context", "--bpp", 0.4)[0] == 0
    assert licjax_cli("decompress", "a.lic", "-o", "b.png")[0] == 0
    assert psnr(PHOTO, np.asarray(PIL.Image.open("b.png"))) > 28
    released = golden_files.FOLDER / "version1/lee_context_shipped.lic"
    assert licjax_cli("decompress", released, "--model", "lee_context", "-o", "c.png")[0] == 0
    expected = np.load(released.with_suffix(".npz"))["pixels"].astype(int)
    assert np.abs(np.asarray(PIL.Image.open("c.png")) - expected).max() <= 1


def test_float16_halves_a_bundle_and_keeps_its_class(licjax_cli):
    source = specimens.bundle_of(specimens.Plain())
    licjax.Codec.of(source.model, source.params()).save("whole.safetensors")
    assert licjax_cli("export", "whole.safetensors", "--float16", "-o", "half.safetensors")[0] == 0
    half = read_bundle("half.safetensors")
    assert half.model == source.model and half.fingerprint != source.fingerprint
    np.testing.assert_equal(half.tensors, {key: x.astype(np.float16) for key, x in source.tensors.items()})


def test_the_searchs_lambda_is_that_of_the_rate_level():
    bundle = read_bundle("lee_context")
    weights = [Objective.of(bundle, level).weight for level in (0, level_count(bundle.model) - 1)]
    assert weights == pytest.approx([0.3 * 0.003366, 6 * 0.003366], rel=1e-3)
