"""Training a run for longer."""

import dataclasses
import shutil
import signal
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax.errors import LicjaxError
from licjax.loading.sources import read_weights
from licjax.models.capabilities import LosslessCoding
from licjax.training import Stage
from licjax.training.config_files import config_names
from licjax.training.extension import Plan
from licjax.training.interruption import Interrupted

PLAIN = licjax.load_config(Path(specimens.__file__).with_name("plain_config.py"))
WHOLE = Stage(steps=4, learning_rate=5e-3)
PRIORS = Stage(steps=2, learning_rate=5e-3, frozen=("analysis", "synthesis"), loss=("rate",))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PIL.Image.fromarray(specimens.photo(64, 64)).save("a.png")


def train(workdir, *stages, stop=None, **options):
    def on_step(progress):
        if progress.step + 1 == stop:
            signal.raise_signal(signal.SIGTERM)

    return licjax.train(
        dataclasses.replace(PLAIN, stages=stages), workdir, "a.png", on_step=on_step, **options
    )


def test_a_finished_run_is_extended_on_request_as_if_it_had_been_planned_so(caplog):
    longer = dataclasses.replace(WHOLE, steps=12)
    old = train("run", WHOLE).compress(specimens.photo(16, 16))
    with pytest.raises(LicjaxError, match="--extend-to N to train for longer"):
        train("run", longer)
    with pytest.raises(Interrupted):
        train("run", WHOLE, extend_to=12_000, stop=7)
    assert read_weights("run").unfinished == "at step 7 of 12000"
    with pytest.raises(LicjaxError, match="has 7 steps already"):
        train("run", WHOLE, extend_to=6)
    with pytest.raises(Interrupted):
        train("run", WHOLE, extend_to=12, stop=9)
    train("run", WHOLE)
    train("planned", longer)
    assert read_weights("run").digest == read_weights("planned").digest
    assert licjax.load("run/model-4.safetensors").decompress(old).shape == (16, 16, 3)


def test_a_workdir_without_a_run_is_not_extended():
    with pytest.raises(LicjaxError, match="no run here to extend"):
        train("typo", WHOLE, extend_to=9)
    assert not Path("typo").exists()


def test_a_run_that_ends_with_its_priors_takes_up_its_main_stage_with_that_optimiser(caplog):
    def analysis(codec):
        return codec.params["analysis"]["kernel"]

    before = analysis(train("run", WHOLE, PRIORS))
    for copy in ("cut", "forgetful"):
        shutil.copytree("run", copy)
    after = analysis(train("run", WHOLE, PRIORS, extend_to=12))
    assert not np.array_equal(after, before) and "begins anew" not in caplog.text

    with pytest.raises(Interrupted):
        train("cut", WHOLE, PRIORS, extend_to=12, stop=8)
    np.testing.assert_array_equal(analysis(train("cut", WHOLE, PRIORS)), after)

    shutil.rmtree("forgetful/pauses")
    assert not np.array_equal(analysis(train("forgetful", WHOLE, PRIORS, extend_to=12)), after)
    assert "begins anew" in caplog.text


def test_each_extension_repeats_the_last_stages_in_their_proportions():
    plan = Plan(dataclasses.replace(PLAIN, stages=(PRIORS, WHOLE, PRIORS)), (20, 23))
    assert [stage.steps for stage in plan.config.stages] == [2, 4, 2, 8, 4, 2, 1]
    assert [plan.pause_before(step) for step in (2, 8, 16, 20)] == [None, 6, None, 16]


@pytest.mark.parametrize("quick", [False, True])
def test_an_extension_of_every_config_trains_the_encoder(quick):
    for name in config_names():
        recipe = licjax.load_config(name, quick=quick)
        stage = Plan(recipe, (2 * recipe.steps,)).config.stage_of(recipe.steps + 1)
        assert "analysis" not in stage.frozen, name
        assert "distortion" in stage.loss or isinstance(recipe.model, LosslessCoding), name
