"""A run resumes with the config that it stored, unless the user asks for another."""

import dataclasses
import json
import shutil
from pathlib import Path

import PIL.Image
import pytest
import specimens

import licjax
from licjax import LicjaxError, records
from licjax.training import resuming
from licjax.training.config_files import CONFIGS, Request
from licjax.training.resuming import command_of, resumed_config
from licjax.training.run_record import described, upgraded_config
from licjax.training.start import WarmStart

GOLDEN = Path(specimens.__file__).parent / "golden"
# What version 1 wrote into run.json for each config, in full and with --quick.
RECIPES = json.loads((GOLDEN / "recipes1.json").read_text())
# The same for version 2 before run.json held the command, also with --quick-start.
RECIPES_2 = json.loads((GOLDEN / "recipes2.json").read_text())
CLASSES_1 = {"photo": "Photo", "lossless": "Lossless"}


def resumed(request, stored, version=2, **record):
    record = {"version": version, "edition": 0, "warm_start": None} | record
    return resumed_config(request.load(), request, record | {"config": upgraded_config(stored)})


def stored_1(name, form=""):
    kind = CLASSES_1.get(name) or type(Request(config=name).load().model).__name__
    return RECIPES[f"{name} {form}".strip()] | {"architecture": kind}


@pytest.mark.parametrize("case", RECIPES)
def test_each_command_of_version_1_goes_on_with_its_stored_recipe(case):
    name, _, form = case.partition(" ")
    request, stored = Request(config=name, quick=bool(form)), stored_1(name, form)
    config, notices = resumed(request, stored, 1)
    settings = upgraded_config(stored)
    assert type(config.model).__name__ == settings.pop("architecture")
    assert not records.differences(settings, config) and bool(notices) == (config != request.load())


@pytest.mark.parametrize("case", RECIPES_2)
def test_each_command_of_version_2_goes_on_with_its_stored_recipe(case):
    name, _, form = case.partition(" ")
    request = Request(config=name, quick=form == "--quick", quick_start=form == "--quick-start")
    config, notices = resumed(request, RECIPES_2[case])
    settings = upgraded_config(RECIPES_2[case])
    assert type(config.model).__name__ == settings.pop("architecture")
    assert not records.differences(settings, config) and bool(notices) == (config != request.load())


@pytest.mark.parametrize(
    ("name", "form"), [("lee_context", ""), ("li_tcae", "--quick"), ("li_ccn", "--quick")]
)
def test_the_quality_of_a_run_of_version_1_may_be_given_and_no_other(name, form):
    def with_quality(quality):
        request = Request(config=name, quick=bool(form), overrides={"quality": quality})
        return resumed(request, stored_1(name, form), 1)

    assert "keeps the recipe that it began with" in with_quality(3)[1][0]
    with pytest.raises(LicjaxError, match="the config differs"):
        with_quality(4)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"overrides": {"metric": "ms_ssim"}}, "metric: mse -> ms_ssim"),
        ({"overrides": {"start": "transform"}}, "start: random -> transform"),
        ({"overrides": {"stages.0.plateau_drops": 1}}, "stages.0.plateau_drops: 0 -> 1"),
        ({"overrides": {"many_rates": True}}, "Lee2019 -> Lee2019ManyRates"),
        ({"steps": 7}, "stages.0.steps: 2000 -> 7"),
        ({"quick": False}, "model.hidden: 32 -> 128"),
        ({"config": "lee_hybrid"}, "model.light_latent: 0 -> 128"),
        ({"config": "minnen_joint"}, "Lee2019 -> Minnen2018"),
    ],
)
def test_what_the_command_asks_for_is_never_passed_over(change, difference):
    request = Request(**{"config": "lee_context", "quick": True} | change)
    with pytest.raises(LicjaxError, match=difference):
        resumed(request, stored_1("lee_context", "--quick"), 1)


def test_a_config_object_or_an_edited_file_is_held_to_the_stored_run(tmp_path):
    stored = stored_1("lee_context")
    (edited := tmp_path / "lee_context.py").write_text((CONFIGS / edited.name).read_text() + "# Mine.")
    with pytest.raises(LicjaxError, match="distortion_weight"):
        resumed(Request(config=str(edited)), stored, 1)
    record = {"edition": 0, "warm_start": None, "config": upgraded_config(stored)}
    with pytest.raises(LicjaxError, match="distortion_weight"):
        resumed_config(Request(config="lee_context").load(), None, record)


@pytest.mark.parametrize(("name", "is_todays"), [("li_ccn", False), ("guo_3d_context", True)])
def test_a_stored_shortcut_is_a_subclass(name, is_todays):
    request = Request(config=name, quick=True)
    stored = described(request.load())
    stored["architecture"] = stored["architecture"].removesuffix("WithShortcut")
    stored["model"]["shortcut"] = True
    config, notices = resumed(request, stored)
    assert type(config.model).__name__ == f"{stored['architecture']}WithShortcut"
    assert bool(notices) != is_todays


def test_a_stored_command_outlives_a_change_of_its_recipe_only_in_a_later_edition(monkeypatch):
    request = Request(config="photo", quick=True, overrides={"seed": 3})
    older = dataclasses.replace(request.load(), batch_size=1)
    record = {"edition": resuming.EDITION, "command": json.loads(json.dumps(command_of(request)))}
    with pytest.raises(LicjaxError, match="batch_size: 1 -> 4"):
        resumed(request, described(older), **record)
    monkeypatch.setattr(resuming, "EDITION", resuming.EDITION + 1)
    assert resumed(request, described(older), **record)[0] == older
    with pytest.raises(LicjaxError, match="seed: 3 -> 0"):
        resumed(dataclasses.replace(request, overrides={}), described(older), **record)


@pytest.fixture
def photos(tmp_path, monkeypatch):
    """Those of the stopped runs of lee_context in tests/golden."""
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for number in range(3):
        PIL.Image.fromarray(specimens.photo(70, 80 + number)).save(f"photos/{number}.png")


def test_a_run_of_version_2_resumes_under_the_command_that_began_it(licjax_cli, photos):
    shutil.copytree(GOLDEN / "run2_lee_context", "runs/lee_context-quick")
    command = ["train", "--config", "lee_context", "--quick", "--steps", 5, "--data", "photos"]
    command += ["--config.model.hidden=3", "--config.model.latent=3", "--config.crop_size=64"]
    status, _, lines = licjax_cli(*command)
    assert status == 0 and "resuming at step 3" in "".join(lines) and "step 5: validation" in "".join(lines)


def test_a_run_of_version_1_resumes_under_the_command_that_began_it(licjax_cli, photos):
    shutil.copytree(GOLDEN / "run1_lee_context", "runs/lee_context-quick")
    shutil.copy(CONFIGS / "lee_context.py", ".")  # As from a checkout beside an installed package.
    command = ["train", "--config", "lee_context.py", "--quick", "--steps", 3, "--data", "photos"]
    command += ["--config.model.hidden=2", "--config.model.latent=2", "--config.crop_size=64"]
    status, _, lines = licjax_cli(*command, "--config.quality=4")
    assert status == 1 and "distortion_weight" in lines[-1]
    status, _, lines = licjax_cli(*command)
    assert status == 0 and "keeps the recipe that it began with" in lines[0] and "at step 2" in lines[1]


@pytest.mark.parametrize(
    ("name", "overrides"), [("li_roi", {"quality": 5}), ("li_content_weighted", {"bpp": 0.48})]
)
def test_a_quick_run_of_version_2_resumes_under_the_option_that_named_its_rate(name, overrides):
    config, notices = resumed(
        Request(config=name, quick=True, overrides=overrides), RECIPES_2[f"{name} --quick"]
    )
    assert type(config.model).__name__.endswith("WithShortcut") and notices


@pytest.mark.parametrize("change", [{"distortion_weight": 0.123}, {"grey": True}])
@pytest.mark.parametrize("name", ["lee_context", "li_ccn"])
def test_an_option_that_is_left_out_is_not_taken_for_an_upgrade(name, change):
    with pytest.raises(LicjaxError, match="undo that to resume"):
        resumed(Request(config=name, quick=True), RECIPES_2[f"{name} --quick"] | change)


def test_a_sweep_begins_no_run_beside_one_of_an_older_recipe(tmp_path, monkeypatch):
    monkeypatch.setattr("licjax.api.sweep.launch", lambda *_: pytest.fail("it began to train"))
    record = json.loads((GOLDEN / "run2_lee_context/run.json").read_text())
    shutil.copytree(GOLDEN / "run2_lee_context", tmp_path / "runs/old")
    (tmp_path / "runs/old/run.json").write_text(json.dumps(record | {"config": RECIPES_2["li_ccn --quick"]}))
    runs = "[Run(name=name, config='li_ccn') for name in ('old', 'new')]"
    (tmp_path / "s.py").write_text(f"from licjax.sweeps import Run\nget_runs = lambda: {runs}\n")
    with pytest.raises(LicjaxError, match="old: it began under an older recipe"):
        licjax.sweep(tmp_path / "s.py", workdir=tmp_path / "runs", quick=True)


def test_weights_that_rest_on_a_shortcut_start_no_model_without_one():
    start = WarmStart(str(GOLDEN / "version1/li_tcae_shortcut.safetensors"))
    params = start.bundle.params()
    without = {part: {k: x for k, x in layers.items() if k != "shortcut"} for part, layers in params.items()}
    with pytest.raises(LicjaxError, match="rest on a shortcut"):
        start.apply(without)
