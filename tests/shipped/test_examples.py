import dataclasses

import jax
import numpy as np
import pytest
import specimens

from licjax.errors import LicjaxError
from licjax.shipped.lossless import examples
from licjax.training.config_files import load_config
from licjax.training.data import TrainingData


@pytest.fixture(autouse=True)
def small_canvas(monkeypatch):
    monkeypatch.setattr(examples, "_CANVASES", ((24, 24),))
    monkeypatch.setattr(examples, "TABLE_BITS", specimens.narrow_model("lossless").table_bits)


def test_examples_cost_on_average_what_the_pictures_pixels_do():
    bundle, pixels = specimens.bundle("lossless"), specimens.photo(20, 22)
    drawn = examples.examples_of(pixels, 8000, np.random.default_rng(0))
    found = jax.jit(examples.bits_of_examples, static_argnums=0)(bundle.model, bundle.params(), drawn[None])
    transforms, coder = specimens.pipeline("lossless").sample_coder()
    expected = coder.estimate(transforms.analyse(pixels, 0, 0), 0, 20, 22).bits["samples"].sum() / (20 * 22)
    assert float(found[0]) == pytest.approx(expected, rel=0.02)


def test_a_batch_of_examples_depends_only_on_its_step():
    def third(start):
        images, config = TrainingData(None, 16), load_config("lossless", overrides={"examples": 5})
        return list(images.batches(2, 0, start, 3, sampler=config.sampler(images)))[-1]

    assert third(0).shape[:2] == (2, 5) and third(0).dtype == np.int16
    np.testing.assert_array_equal(third(0), third(2))


def test_only_the_adaptive_model_trains_on_examples():
    with pytest.raises(LicjaxError, match="Lossless2"):
        dataclasses.replace(load_config("lossless"), model=load_config("minnen_joint").model)
