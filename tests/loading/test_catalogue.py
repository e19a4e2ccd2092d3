import jax
import numpy as np
import pytest
import specimens

import licjax
from licjax.loading.catalogue import SHIPPED, shipped_names
from licjax.loading.sources import locate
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
