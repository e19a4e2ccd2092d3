"""No score silently describes other pictures or other weights than it seems to."""

import dataclasses
import hashlib
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax.codec.bundle import Bundle
from licjax.evaluation import pictures
from licjax.loading.sources import read_weights
from licjax.training.interruption import Interrupted

CONFIG_FILE = Path(specimens.__file__).with_name("plain_config.py")
CONFIG = licjax.load_config(CONFIG_FILE, steps=30)


def fill(folder, shift=0):
    Path(folder).mkdir(exist_ok=True)
    for number in range(3):
        PIL.Image.fromarray(specimens.photo(300, 300)[shift + 40 * number :][:64, :96]).save(
            f"{folder}/{number}.png"
        )


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Three seeds of one λ, a second λ, the first at another batch size, and a run that stopped early."""
    root = tmp_path_factory.mktemp("trained")
    fill(root / "train", 100)
    changes = {f"seed{x}": {"seed": x} for x in range(3)} | {"finer": {"distortion_weight": 0.1}}
    for name, change in (changes | {"batch": {"batch_size": 1}}).items():
        licjax.train(dataclasses.replace(CONFIG, **change), root / name, root / "train")
    with pytest.raises(Interrupted):
        licjax.train(
            CONFIG,
            root / "early",
            root / "train",
            on_step=lambda x: x.step == 4 and signal.raise_signal(signal.SIGTERM),
        )
    return root


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, trained):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    fill("test")


@pytest.fixture
def evaluate(licjax_cli):
    """A report takes seconds, so there is one only where a test reads its page."""

    def run(*words, data="test", report=False):
        files = "--json", "s.json", *["--report", "out"] * report, "--force"
        status, output, notices = licjax_cli("evaluate", "--data", data, *files, "--ckpt", *words)
        assert status == 0, notices
        document = json.loads(Path("s.json").read_text(), parse_constant=pytest.fail)
        return document, output, "\n".join(notices), report and Path("out/report.html").read_text()

    return run


def test_every_point_of_every_codec_averages_the_same_pictures_and_an_exact_copy_is_named(evaluate):
    before = evaluate("seed0", "finer", "--against", "jpeg")[0]
    PIL.Image.new("RGB", (96, 64), "white").save("test/white.png")
    after, output, notices, page = evaluate("seed0", "finer", "--against", "jpeg", report=True)
    assert after["points"] == before["points"] and after["bd_rates"] == before["bd_rates"]
    assert [image["left_out"] for image in after["results"][0]["images"]] == [False, False, False, True]
    assert all("white.png" in text for text in (output, notices, page)) and "Means over 3 images" in page


def test_a_sweep_scores_replaced_pictures_again_without_training_again(licjax_cli):
    Path("sweep.py").write_text(
        "from licjax.sweeps import Run\ndef get_runs(): return [Run(name='seed0', "
        f"config={str(CONFIG_FILE)!r})]"
    )
    command = ["sweep", "sweep.py", "--workdir", ".", "--steps", 30, "--data", "train", "--eval-data", "test"]

    shutil.rmtree("seed0")

    def is_finished():
        return "(finished)" in licjax_cli(*command, "--dry-run")[1]

    def score():
        assert licjax_cli(*command, "--run", "seed0")[0] == 0 and is_finished()
        return json.loads(Path("seed0/results.json").read_text())["mean"]["psnr"]

    first, trained_at = score(), Path("seed0/model.safetensors").stat().st_mtime_ns
    fill("test", 7)
    assert not is_finished()
    assert score() == licjax.evaluate("seed0", "test").mean.psnr != first
    assert Path("seed0/model.safetensors").stat().st_mtime_ns == trained_at

    shutil.copytree("test", "moved")
    assert "(finished)" in licjax_cli(*command[:-1], "moved", "--dry-run")[1]
    fill("train", 90)
    assert any("--data has changed" in line for line in licjax_cli(*command)[2])
    assert "--data has changed" in Path("report.html").read_text()
    shutil.copy("seed1/model.safetensors", "seed0")
    assert not is_finished()


def test_a_sweeps_run_is_refused_once_the_weights_that_it_began_from_have_changed(licjax_cli):
    plain = {"config": str(CONFIG_FILE), "steps": 30}
    Path("sweep.py").write_text(
        "from licjax.sweeps import Run\n"
        f"def get_runs(): return [Run(name='seed0', **{plain}), Run(name='b', init_from='seed0', **{plain})]"
    )
    command = ["sweep", "sweep.py", "--workdir", ".", "--data", "train", "--eval-data", "test", "--run", "b"]
    assert licjax_cli(*command)[0] == 0
    licjax.train(CONFIG, "seed0", "train", extend_to=32)
    status, _, lines = licjax_cli(*command)
    assert status == 1 and "have changed since this run began from them" in lines[-1]


def test_an_unfinished_run_says_its_step(evaluate):
    document, output, notices, page = evaluate("early", report=True)
    assert (document["step"], document["planned_steps"]) == (5, 30)
    assert all("step 5 of 30" in text for text in (output, notices, page))
    assert not evaluate("seed0")[2]


def test_seeds_of_one_recipe_are_one_point_with_its_spread(evaluate):
    document, output, _, page = evaluate("seed0", "seed1", "seed2", "--against", "jpeg", report=True)
    psnrs = [result["mean"]["psnr"] for result in document["results"]]
    (point,) = [point for point in document["points"] if point["curve"] == "Plain"]
    assert (point["psnr"], point["psnr_spread"]) == pytest.approx((np.mean(psnrs), np.std(psnrs, ddof=1)))
    assert not document["bd_rates"] and all(
        "mean of 3 seeds" in text and "± PSNR dB" in text for text in (output, page)
    )


def test_other_recipes_of_one_rate_form_no_curve_and_the_same_weights_count_once(evaluate):
    shutil.copy("seed0/model.safetensors", "copy.safetensors")
    document, _, notices, _ = evaluate("seed0", "copy.safetensors", "finer", "batch")
    curves = sorted(point["curve"] for point in document["points"] if point["psnr_spread"] is None)
    assert curves == ["Plain, batch_size=1", "Plain, batch_size=2", "Plain, batch_size=2"]
    assert "copy.safetensors: it has the same weights as seed0" in notices


def test_runs_that_differ_in_more_than_a_seed_are_never_averaged(evaluate):
    licjax.train(dataclasses.replace(CONFIG, seed=1), "warm", "train", init_from="seed0")
    unrecorded = dataclasses.replace(read_weights("seed0"), tensors=read_weights("seed1").tensors)
    Path("other.safetensors").write_bytes(
        Bundle.of(CONFIG.model, unrecorded.params(), unrecorded.training).to_bytes()
    )
    for other, telling in (("warm", "init_from="), ("other.safetensors", "other.safetensors")):
        document, output, _, _ = evaluate("seed0", other)
        assert "seeds" not in output and len({point["curve"] for point in document["points"]}) == 2
        assert telling in document["points"][1]["curve"]


def test_classes_of_one_name_and_file_are_seeds_only_if_they_compute_the_same():
    def cell(shift, seed):
        class Edited(specimens.Plain):
            def synthesise(self, latents):
                return super().synthesise(latents) + shift

        trained = read_weights(f"seed{seed}")
        Path(f"{seed}.safetensors").write_bytes(
            Bundle.of(Edited(), trained.params(), trained.training).to_bytes()
        )
        return licjax.load(f"{seed}.safetensors", defined_in=Edited)

    points = licjax.evaluate([cell(0.0, 0), cell(0.0, 1), cell(0.2, 2)], "test").points
    assert [(point.curve, point.psnr_spread is None) for point in points] == [
        ("Edited, code of 0.safetensors", False),
        ("Edited, code of 2.safetensors", True),
    ]


def test_a_copy_of_what_reading_has_cut_is_not_called_exact(evaluate):
    Path("deep").mkdir()
    samples = specimens.photo(16, 16)[..., 0]
    PIL.Image.fromarray(samples.astype(np.uint16) * 251).save("deep/16.png")
    document, output, _, page = evaluate("lossless1", data="deep", report=True)
    assert document["mean"]["samples_lost"] and ">exact<" not in page
    assert "exact" not in output and output.count("as read") == 3
    PIL.Image.fromarray(samples).save("deep/16.png")
    assert evaluate("lossless1", data="deep")[1].count("exact") == 3


def test_published_curves_of_another_test_set_get_a_warning_beside_their_bd_rate(evaluate, monkeypatch):
    Path("curves.json").write_text(
        json.dumps({"VTM": {"source": "Kodak", "bpp": [0.01, 9], "psnr": [1, 50]}})
    )
    words = "seed0", "--against", "jpeg", "--reference", "curves.json"
    document, output, notices, page = evaluate(*words, report=True)
    (row,) = [line for line in output.split("BD-rate against VTM")[1].splitlines() if line.startswith("JPEG")]
    assert all("another test set" in text for text in (row, notices, page, document["bd_rates"][2]["caveat"]))

    digests = sorted(hashlib.sha256(PIL.Image.open(x).tobytes()).digest() for x in Path("test").iterdir())
    monkeypatch.setattr(pictures, "_KODAK", hashlib.sha256(b"".join(digests)).hexdigest())
    assert "test set" not in str(evaluate(*words))
    Path("test/0.png").unlink()
    assert "another test set" in evaluate(*words)[2]


def test_pictures_that_were_trained_on_or_are_there_twice_are_named(evaluate):
    for number in range(3):
        shutil.copy(f"train/{number}.png", f"test/renamed{number}.png")
    PIL.Image.open("test/0.png").save("test/0.tif")
    notices = evaluate("seed0")[2]
    assert (
        "seed0: it was trained on 2 pictures (renamed" in notices
        and "0.tif: the same as an earlier" in notices
    )
    shutil.copy("seed0/model.safetensors", "exported.safetensors")
    assert "it was trained on at least 2 pictures" in evaluate("exported.safetensors")[2]


def test_what_reading_changes_is_said_once_with_a_count_by_every_command(licjax_cli, evaluate):
    Path("deep").mkdir()
    for number in range(5):
        PIL.Image.fromarray(specimens.photo(40, 40 + number)[..., 0].astype(np.uint16) * 251).save(
            f"deep/{number}.png"
        )
    document, _, scoring, page = evaluate("seed0", "finer", "--against", "jpeg", data="deep", report=True)
    training = licjax_cli("train", "--config", CONFIG_FILE, "--steps", 30, "--data", "deep")[2]
    compressing = licjax_cli("compress", "deep", "--model", "seed0")[2]
    for text in (scoring, page, str(document["notices"]), *map("\n".join, (training, compressing))):
        assert text.count("scaled 16-bit samples to 8 bits") == 1 and "5 pictures" in text
