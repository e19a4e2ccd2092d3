import subprocess
import sys

import golden_files
import jax
import numpy as np
import pytest
import specimens

import licjax
from licjax.loading.catalogue import LEVELS, SHIPPED, TUNINGS, shipped_names
from licjax.loading.sources import locate, read_bundle
from licjax.models.capabilities import level_count, tunes_of
from licjax.training.start import WarmStart


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_shipped_model_has_a_card_and_is_small():
    assert "photo" in shipped_names()
    for name in shipped_names():
        assert (SHIPPED / f"{'papers' if name in specimens.PAPERS_WITH_WEIGHTS else name}.md").is_file()
        assert (SHIPPED / f"{name}.safetensors").stat().st_size < 8_000_000


def test_the_released_class_still_starts_from_the_default_models_name():
    released = licjax.load("photo1").params
    started = WarmStart("photo").apply(jax.tree.map(np.zeros_like, released))
    np.testing.assert_equal(started, released)


def test_a_workdir_named_like_a_papers_model_still_means_that_workdir(folder, caplog):
    (folder / "lee_context").mkdir()
    assert locate("lee_context").parent == SHIPPED
    (folder / "lee_context" / "model.safetensors").touch()
    assert (
        locate("lee_context").resolve().parent == folder / "lee_context" and "in this folder" in caplog.text
    )


def test_the_catalogue_knows_each_models_rate_levels():
    models = {name: read_bundle(name).model for name in shipped_names()}
    found = {name: (level_count(x), tunes_of(x)) for name, x in models.items() if level_count(x) > 1}
    assert found == {name: (LEVELS * len(tunes), tunes) for name, tunes in TUNINGS.items()}


@pytest.mark.parametrize(
    "words", [["--help"], ["info", "photo2.lic"], ["info", "jpeg/baseline.lic"], ["info", "no.lic"]]
)
def test_help_and_the_facts_of_a_file_need_no_jax(words):
    command = [sys.executable, "-X", "importtime", "-m", "licjax", *words]
    ended = subprocess.run(command, cwd=golden_files.FOLDER / "version1", capture_output=True, text=True)
    assert (
        ended.returncode == ("no.lic" in words)
        and "licjax.cli" in ended.stderr
        and " jax\n" not in ended.stderr
    )
