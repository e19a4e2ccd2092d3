"""Models that are defined outside the package, through every command."""

import importlib
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax.codec.bundle import Bundle
from licjax.loading.sources import read_weights
from licjax.models import Balle2018
from licjax.training import Config
from licjax.user_code import run_file

MODULE = """
from __future__ import annotations

from collections.abc import Callable

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import Gaussian
from licjax.layers import Conv, Dense, depth_to_space, leaky_relu, parameter
from licjax.models import Model


class Prior(nn.Module):
    @nn.compact
    def __call__(self, stream):
        scale = parameter(self, "scale", nn.initializers.ones, (1, 1, 1, stream.shape("y")[-1]))
        stream.code("y", Gaussian(jnp.zeros_like(scale), scale))


class Mine(Model):
    latent: int = 6
    activation: Callable = leaky_relu

    stride = 8

    def setup(self):
        self.analysis = Conv(self.latent, 8, stride=8, gain=8.0)
        self.synthesis = Dense(192, gain=0.05)
        self.entropy_model = Prior()

    def analyse(self, images, quantise):
        return {"y": quantise(self.analysis(images - 0.5))}

    def synthesise(self, latents):
        return depth_to_space(self.synthesis(self.activation(latents["y"], 0.5)), 8) + 0.5
"""
CONFIG = """
from my_model import Mine

from licjax.training import Config, Stage


def get_config():
    return Config(model=Mine(), stages=(Stage(steps=4, learning_rate=1e-3),), batch_size=1, crop_size=16)
"""
NAMESAKE = """
from licjax import models


class Balle2018(models.Balle2018):
    def synthesise(self, latents):
        return super().synthesise(latents) + 0.25
"""
TRAIN = ["train", "--config", "my lab/mine.py", "--data", "data", "--config.model.latent=4"]
NAMED = ["--defined-in", "my lab/my_model.py"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "my lab/my_model.py": MODULE,
        "my lab/mine.py": CONFIG,
        "copy_of.py": NAMESAKE,
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    for number, name in enumerate(["train/a.png", "train/b.png", "test/c.png"]):
        Path("data", name).parent.mkdir(parents=True, exist_ok=True)
        PIL.Image.fromarray(specimens.photo(40, 50 + number)).save(f"data/{name}")


def edit(old, new):
    path = Path("my lab/my_model.py")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def afresh(*words):
    """In a process that has never seen the class."""
    return subprocess.run([sys.executable, "-m", "licjax", *words], capture_output=True, text=True)


def test_a_model_in_a_module_beside_its_config_works_with_every_command(licjax_cli):
    status, _, lines = licjax_cli(*TRAIN)
    assert status == 0
    printed = subprocess.run(
        shlex.split(lines[-1].removeprefix("to score it: ")), capture_output=True, text=True
    )
    assert printed.returncode == 0 and "test/c.png" in printed.stdout and "a.png" not in printed.stdout

    assert licjax_cli("export", "runs/mine", "-o", "m.safetensors")[0] == 0
    assert "my_model.py" in licjax_cli("info", "m.safetensors")[1]
    model = ["--model", "m.safetensors"]
    refused = afresh("compress", "data/test/c.png", "-o", "c.lic", *model)
    assert refused.returncode == 1 and not Path("c.lic").exists()
    assert len(refused.stderr.splitlines()) == 1 and "--defined-in my_model.py" in refused.stderr

    assert licjax_cli("compress", "data/test/c.png", "-o", "c.lic", *model, *NAMED)[0] == 0
    assert licjax_cli("decompress", *NAMED, *model, "c.lic")[0] == 0
    codec = licjax.load("m.safetensors", defined_in="my lab/mine.py")
    np.testing.assert_array_equal(PIL.Image.open("c.png"), codec.decompress(Path("c.lic").read_bytes()))
    assert codec.model.latent == 4


def test_new_comments_keep_a_model_and_a_change_in_what_it_computes_is_refused(licjax_cli):
    evaluate = ["evaluate", "--ckpt", "runs/mine", "--data", "data", *NAMED]
    assert licjax_cli(*TRAIN)[0] == 0
    edit("    stride = 8", "    stride = 8  # One block.")
    assert licjax_cli(*evaluate)[0] == 0
    for old, new in [
        ('"y"], 0.5', '"y"], 0.4'),
        ("images - 0.5", "images - 0.49"),
        ("scale), scale)", "scale), 2 * scale)"),
    ]:
        edit(old, new)
        status, _, (line,) = licjax_cli(*evaluate)
        assert status == 1 and "trained with another Mine" in line and "--defined-in" in line
        edit(new, old)
    edit('"y"], 0.5', '"y"], 0.4')
    status, _, lines = licjax_cli(*TRAIN, "--extend-to", 6)
    assert status == 1 and "undo the changes to the model's code" in lines[-1]


def test_a_changed_subclass_with_a_built_ins_name_is_never_taken_for_it(licjax_cli):
    built_in, own = (
        Balle2018(hidden=4, latent=4),
        run_file(Path("copy_of.py"))["Balle2018"](hidden=4, latent=4),
    )
    params = specimens.bundle_of(built_in).params()
    for name, model in (("theirs", built_in), ("mine", own)):
        Path(f"{name}.safetensors").write_bytes(Bundle.of(model, params).to_bytes())
    assert [read_weights(f"{name}.safetensors").version for name in ("theirs", "mine")] == [1, 2]

    refused = afresh("evaluate", "--ckpt", "mine.safetensors", "--data", "data")
    assert refused.returncode == 1 and "--defined-in copy_of.py" in refused.stderr
    both = ["--ckpt", "theirs.safetensors", "mine.safetensors", "--defined-in", "copy_of.py"]
    assert licjax_cli("evaluate", *both, "--data", "data", "--json", "s.json")[0] == 0
    scores = json.loads(Path("s.json").read_text())
    theirs, mine = (result["mean"] for result in scores["results"])
    assert theirs["bpp"] == mine["bpp"] and abs(theirs["psnr"] - mine["psnr"]) > 1
    assert [point["curve"] for point in scores["points"]] == ["Balle2018", "Balle2018 in copy_of.py"]
    assert type(licjax.load("theirs.safetensors").model) is Balle2018


def test_a_sweep_trains_and_scores_two_models_of_one_name_and_notices_an_edit(licjax_cli):
    Path("other").mkdir()
    Path("other/mine.py").write_text(CONFIG)
    Path("other/my_model.py").write_text(MODULE.replace("8) + 0.5", "8)"))
    Path("sweep.py").write_text(
        "from licjax.sweeps import Run\n"
        "def get_runs(): return [Run(name='a', config='my lab/mine.py'), Run(name='b', "
        "config='other/mine.py')]"
    )
    command = ["sweep", "sweep.py", "--workdir", "out", "--data", "data", "--eval-data", "data"]
    assert [licjax_cli(*command, "--run", name)[0] for name in "ab"] == [0, 0]
    edit("self.analysis(images - 0.5))", "lax.stop_gradient(self.analysis(images - 0.5)))")
    edit("import jax.numpy as jnp", "import jax.numpy as jnp; from jax import lax")
    notices = "\n".join(licjax_cli(*command)[2])
    assert "out/a: the loss, gradients or first weights of Mine have changed" in notices
    assert "out/b: the loss" not in notices and "have changed" in Path("out/report.html").read_text()
    curves = Path("out/curves.csv").read_text()
    assert "my lab/my_model.py" in curves and "other/my_model.py" in curves

    edit("images - 0.5", "images")
    status, _, lines = licjax_cli(*command)
    assert status == 1 and "the code of Mine has changed" in lines[-1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("images - 0.5", "imagez - 0.5", "my_model.py:33: NameError"),
        ("import flax.linen as nn", "import flax.linnen as nn", "my_model.py:6: ModuleNotFoundError"),
        ("stride = 8", "stride = 4", "set its stride"),
        ("Dense(192, gain=0.05)", "nn.Sequential([Dense(192), nn.BatchNorm(False)])", "'batch_stats'"),
    ],
)
def test_a_fault_in_the_model_gets_one_line_and_no_workdir(licjax_cli, old, new, cause):
    edit(old, new)
    status, _, (line,) = licjax_cli(*TRAIN)
    assert status == 1 and cause in line and not Path("runs").exists()


def test_packages_of_one_name_beside_two_configs_stay_apart():
    for latent in (3, 5):
        Path(f"{latent}/nets").mkdir(parents=True)
        Path(f"{latent}/nets/small.py").write_text(MODULE.replace("int = 6", f"int = {latent}"))
        Path(f"{latent}/mine.py").write_text(CONFIG.replace("my_model", "nets.small"))
    assert [licjax.load_config(f"{latent}/mine.py").model.latent for latent in (3, 5)] == [3, 5]


def test_a_config_gets_the_module_beside_it_though_a_namesake_is_imported(monkeypatch):
    Path("my_model.py").write_text(MODULE.replace("int = 6", "int = 3"))
    monkeypatch.syspath_prepend(Path.cwd())
    imported = importlib.import_module("my_model")
    try:
        assert licjax.load_config("my lab/mine.py").model.latent == 6
        assert sys.modules["my_model"] is imported
    finally:
        del sys.modules["my_model"]


def test_a_changed_term_of_the_loss_is_said_on_resuming_and_a_comment_is_not(licjax_cli):
    with_term = """
    loss_terms = ("extra",)

    def forward(self, images, mode):
        found = super().forward(images, mode)
        return found._replace(terms={"extra": 1.0 * found.bits})
"""
    Path("my lab/my_model.py").write_text(MODULE + with_term)
    Path("my lab/mine.py").write_text(CONFIG.replace("1e-3", "1e-3, loss={'distortion': 1, 'extra': 0}"))
    assert licjax_cli(*TRAIN)[0] == 0
    edit("    stride = 8", "    # One block.\n    stride = 8")
    unchanged = afresh(*TRAIN)
    assert unchanged.returncode == 0 and "have changed" not in unchanged.stderr
    edit("1.0 * found", "5000.0 * found")
    assert any("the loss, gradients or first weights of Mine" in line for line in licjax_cli(*TRAIN)[2])


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("import licjax; licjax.train('my lab/mine.py', 'runs/again', 'data')", "it starts a training"),
        ("import sys; sys.exit(len(sys.argv))", "it exits"),
    ],
)
def test_a_script_that_is_named_for_its_model_does_no_work(licjax_cli, script, cause):
    Path("script.py").write_text(script)
    status, _, (line,) = licjax_cli("evaluate", "--ckpt", "photo", "--defined-in", "script.py")
    assert status == 1 and cause in line and "__main__" in line and not Path("runs").exists()


def test_a_bundle_of_version_1_goes_to_a_namesake_only_if_that_is_named(caplog):
    stored = Path(specimens.__file__).parent / "golden/version1/balle_hyperprior.safetensors"
    own = run_file(Path("copy_of.py"))["Balle2018"]
    assert type(licjax.load(stored).model) is Balle2018 and "does not say which Balle2018" in caplog.text
    assert type(licjax.load(stored, defined_in=own).model) is own


def test_a_models_own_numbers_may_be_anything():
    class Shifted(specimens.Plain):
        shift: int = -3
        blocks: int = 2

    assert Shifted(blocks=0).shift == -3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Config(model=Balle2018, stages=()), "give an instance"),
        (lambda: licjax.Codec.of(Balle2018, {}), "give an instance"),
        (lambda: licjax.load("photo", defined_in=sys), "give a .py file, or a model's class"),
        (lambda: licjax.load("photo", defined_in=Balle2018()), "give a .py file, or a model's class"),
        (lambda: licjax.functional.forward(Balle2018(), {}, None, quantiser="nosie"), "give one of"),
    ],
)
def test_a_wrong_argument_gets_its_remedy(call, cause):
    with pytest.raises(licjax.LicjaxError, match=cause):
        call()
