"""The code in the manual runs."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import PIL.Image
import pytest
import specimens
from fresh_install import ROOT, code_of

import licjax
from licjax.checks.shapes import check_shapes

TUTORIAL = ROOT / "examples" / "tutorial.py"
TYPE_ALIASES = {"Features", "Field", "Images", "Latents", "Params", "Quantise"}


def test_the_tutorials_page_shows_its_whole_file():
    assert TUTORIAL.read_text().split("\n\n", 1)[1] == "\n\n".join(code_of("tutorial.md"))


@pytest.mark.xdist_group("tutorial")
@pytest.mark.machines
def test_the_tutorial_ends_with_a_plot_and_a_bd_rate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PIL.Image.fromarray(specimens.photo(128, 128)).save("a.png")
    options = ["--data", "a.png", "--test", "a.png", "--steps", "3", "--weights", "0.002", "0.008"]
    monkeypatch.setattr(sys, "argv", ["tutorial.py", *options])
    runpy.run_path(str(TUTORIAL), run_name="__main__")
    *_, bd_rate, plot = capsys.readouterr().out.splitlines()
    assert re.fullmatch(r"BD-rate against the baseline: [+-]\d+\.\d%", bd_rate)
    assert PIL.Image.open(plot.removeprefix("plot: ")).width > 500
    assert (
        type(licjax.load("runs/tutorial/WithContext-0.002", defined_in=TUTORIAL).model).__name__
        == "WithContext"
    )


@pytest.mark.machines
def test_elic_trains_on_public_names_and_writes_files_of_its_estimated_size(folder):
    source = (example := ROOT / "examples" / "elic.py").read_text()
    for module, names in re.findall(r"from (licjax\S*) import (.*)", source):
        assert set(names.split(", ")) <= {*importlib.import_module(module).__all__, "quickstart"}
    PIL.Image.fromarray(specimens.photo(256, 256)).save("a.png")
    small = {
        "model.hidden": 12,
        "model.latent": 24,
        "model.groups": (4, 8),
        "batch_size": 1,
        "optimiser": "adam",
        "stages.0.learning_rate": 1e-5,
    }
    codec = licjax.train(example, "run", "a.png", quick=True, steps=2, overrides=small)
    score = licjax.evaluate(codec, "a.png").mean
    assert score.psnr > 22 and score.payload_bpp == pytest.approx(score.estimated_bpp, rel=0.02)


@pytest.mark.parametrize(
    "imports",
    [
        "from licjax.models import Analysis, Model, Synthesis",
        "from licjax.models.balle2018 import Analysis, Synthesis\nfrom licjax.models.model import Model",
    ],
    ids=["from the package", "from its modules"],
)
def test_the_model_from_scratch_fits_its_config(tmp_path, imports):
    model, config, _ = code_of("models-of-your-own.md")
    (tmp_path / "my_model.py").write_text(re.sub("from licjax.models .*", lambda _: imports, model))
    (tmp_path / "mine.py").write_text(config)
    loaded = licjax.load_config(tmp_path / "mine.py", overrides={"model.hidden": 4}).model
    assert type(loaded).__name__ == "Example" and check_shapes(loaded) is None


def test_every_public_name_is_in_the_reference_and_has_a_docstring():
    pages = "".join(path.read_text() for path in Path(ROOT, "docs/reference").iterdir())
    assert all(f"::: licjax.{name}\n" in pages for name in licjax.__all__)
    packages = ("functional", "layers", "entropy", "models", "quickstart", "shipped", "training")
    assert all(f"::: licjax.{name}\n" in pages for name in packages)
    for module in (licjax, *(importlib.import_module(f"licjax.{name}") for name in packages)):
        for name in set(module.__all__) - TYPE_ALIASES:
            text = getattr(module, name).__doc__
            assert text and not re.fullmatch(rf"{name}\(.*\)", text), f"{module.__name__}.{name}"
