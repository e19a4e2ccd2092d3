"""Workdirs of version 1 resume with the recipes that they began with."""

import json
import shutil
from pathlib import Path

import PIL.Image
import pytest
import specimens

from licjax import records
from licjax.training import loop
from licjax.training.config_files import CONFIGS, load_config

GOLDEN = Path(specimens.__file__).parent / "golden"
# What the release wrote into run.json for each config, in full and with --quick.
RECIPES = json.loads((GOLDEN / "recipes1.json").read_text())


@pytest.mark.parametrize("case", RECIPES)
def test_a_released_command_gives_the_released_recipe_and_each_new_setting_its_default(case):
    name, _, form = case.partition(" ")
    config = load_config(name, quick=form == "--quick", version_1=True)
    assert records.to_json(config) == records.with_defaults(RECIPES[case], config)


@pytest.fixture
def begun(tmp_path, monkeypatch):
    """A released run of `lee_context --quick`, narrowed, and stopped after its first step."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(GOLDEN / "run1_lee_context", "runs/lee_context-quick")
    Path("photos").mkdir()
    for number in range(3):
        PIL.Image.fromarray(specimens.photo(70, 80 + number)).save(f"photos/{number}.png")
    narrow = ["--config.model.hidden=2", "--config.model.latent=2", "--config.crop_size=64"]
    return ["--quick", "--steps", 3, "--data", "photos", *narrow]


def test_a_released_run_resumes_under_the_same_command(licjax_cli, begun):
    shutil.copy(CONFIGS / "lee_context.py", ".")  # As from a checkout beside an installed package.
    status, _, lines = licjax_cli("train", "--config", "lee_context.py", *begun)
    assert status == 0 and any("resuming at step 2" in line for line in lines)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ("--config.quality=4", "distortion_weight"),
        ("--config.start=transform", "start: random -> transform"),
        ("--config.stages.0.plateau_drops=1", "stages.0.plateau_drops: 0 -> 1"),
    ],
)
def test_a_changed_command_is_still_refused(licjax_cli, begun, monkeypatch, change, difference):
    monkeypatch.setattr(loop, "initial_params", specimens.drawn_params)
    status, _, lines = licjax_cli("train", "--config", "lee_context", *begun, change)
    assert status == 1 and difference in lines[-1]


def test_a_released_sweep_keeps_its_runs(licjax_cli, tmp_path):
    def listing():
        return licjax_cli("sweep", "ablations_hyperprior", "--workdir", tmp_path, "--dry-run")[1]

    assert "guo-3d" not in listing()
    shutil.copytree(GOLDEN / "run1", tmp_path / "guo-3d")
    assert "guo-3d (900 steps)" in listing() and "zhao-no-fusion (350 steps)" in listing()
