import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import PIL.Image
import pytest
import specimens

from licjax.errors import LicjaxError
from licjax.loading.sources import read_bundle
from licjax.training import Stage, deadline, run
from licjax.training.config_files import load_config
from licjax.training.interruption import Interrupted
from licjax.training.monitor import Monitor
from licjax.training.run import train
from licjax.training.start import WarmStart
from licjax.training.step import fresh_state, make_step

CONFIG_FILE = str(Path(specimens.__file__).with_name("plain_config.py"))
CONFIG = load_config(CONFIG_FILE)
PLATEAUS = load_config(CONFIG_FILE, quick_start=True)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for number in range(5):
        PIL.Image.fromarray(specimens.photo(200, 400)[:, 40 * number :][:, :200]).save(
            folder / f"{number}.png"
        )
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory, data):
    workdir, losses = tmp_path_factory.mktemp("run"), []
    train(CONFIG, workdir, data=data, on_step=lambda progress: losses.append(progress.scores["loss"]))
    return workdir, losses


def stop():
    signal.raise_signal(signal.SIGTERM)


def test_the_loss_falls(finished):
    _, losses = finished
    assert len(losses) == CONFIG.steps
    assert np.mean(losses[-20:]) < 0.5 * np.mean(losses[:20])


def test_tensorboard_gets_scalars_and_reconstructions(finished):
    (events,) = (finished[0] / "tensorboard").iterdir()
    for tag in (
        b"train/loss",
        b"train/learning_rate",
        b"pace/waiting_share",
        b"validation/psnr",
        b"above_reconstruction",
        b"\x89PNG",
    ):
        assert tag in events.read_bytes()


def test_a_killed_run_resumes_to_the_same_parameters(tmp_path, data, finished):
    command = [
        sys.executable,
        "-m",
        "licjax",
        "train",
        "--config",
        CONFIG_FILE,
        "--data",
        data,
        "--workdir",
        tmp_path,
    ]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}) as process:
        while not (tmp_path / "model.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    (tmp_path / "checkpoints" / "250.orbax-checkpoint-tmp").mkdir()  # What a kill during a save leaves.
    steps = []
    train(CONFIG, tmp_path, data=data, on_step=lambda progress: steps.append(progress.step))
    assert steps[0] > 1 and steps[-1] == CONFIG.steps
    assert read_bundle(tmp_path).digest == read_bundle(finished[0]).digest


def test_signals_save_first_within_a_stage_and_between_two(tmp_path, data, finished):
    for number, at in [(signal.SIGINT, 7), (signal.SIGTERM, CONFIG.stages[0].steps)]:

        def send(progress, number=number, at=at):
            if progress.step == at - 1:  # The next step is already running.
                signal.raise_signal(number)

        with pytest.raises(Interrupted, match=f"saved at step {at};"):
            train(CONFIG, tmp_path, data=data, on_step=send)
        assert read_bundle(tmp_path).training["step"] == at
    train(CONFIG, tmp_path, data=data)
    assert read_bundle(tmp_path).digest == read_bundle(finished[0]).digest


def test_plateaus_lower_the_learning_rate_and_a_resumed_run_remembers_them(tmp_path, data, monkeypatch):
    rates = []
    monkeypatch.setattr(Monitor, "record", lambda self, step, scores, rate: rates.append(rate) or {})
    train(PLATEAUS, tmp_path / "whole", data=data)
    whole = rates.copy()
    assert np.unique(np.round(whole[10:], 9)) == pytest.approx([2.5e-6, 5e-6, 1e-5])
    assert whole[10:] == sorted(whole[10:], reverse=True)

    rates.clear()
    with pytest.raises(Interrupted):  # Within a window, and after the first plateau.
        train(PLATEAUS, tmp_path / "cut", data=data, on_step=lambda x: x.step == 24 and stop())
    assert rates[-1] < 1e-5
    train(PLATEAUS, tmp_path / "cut", data=data)
    assert rates == whole and read_bundle(tmp_path / "cut").digest == read_bundle(tmp_path / "whole").digest


def test_a_run_knows_its_images_by_their_content(tmp_path, data, finished):
    shutil.copytree(data, tmp_path / "moved")
    train(CONFIG, finished[0], data=tmp_path / "moved")
    with pytest.raises(LicjaxError, match="began without --validation-data"):
        train(CONFIG, finished[0], data=data, validation_data=data / "0.png")
    PIL.Image.new("RGB", (200, 200)).save(tmp_path / "moved" / "0.png")
    with pytest.raises(LicjaxError, match="same --data"):
        train(CONFIG, finished[0], data=tmp_path / "moved")


@pytest.mark.parametrize(("name", "config", "step"), [("run1", CONFIG, 100), ("run2", PLATEAUS, 20)])
def test_a_stored_checkpoint_of_each_version_resumes(tmp_path, data, name, config, step):
    shutil.copytree(Path(CONFIG_FILE).parent / "golden" / name, tmp_path / "run")
    steps = []
    train(config, tmp_path / "run", data=data, on_step=lambda progress: steps.append(progress.step))
    assert steps == list(range(step + 1, config.steps + 1))


def test_a_changed_config_or_folder_is_refused_with_the_difference(finished, data):
    workdir, before = finished[0], read_bundle(finished[0]).digest
    changed = load_config(CONFIG_FILE, overrides={"batch_size": "3", "stages.1.learning_rate": "0.5"})
    with pytest.raises(LicjaxError, match=r"stages.1.learning_rate: 0.001 -> 0.5; batch_size: 2 -> 3"):
        train(changed, workdir, data=data)
    with pytest.raises(LicjaxError, match="same --data"):
        train(CONFIG, workdir)
    assert read_bundle(workdir).digest == before


def test_a_second_training_in_the_same_workdir_is_refused(tmp_path, data):
    def intrude(progress):
        train(dataclasses.replace(CONFIG, seed=1), tmp_path, data=data)

    with pytest.raises(LicjaxError, match="another training is using it"):
        train(CONFIG, tmp_path, data=data, on_step=intrude)
    assert json.loads((tmp_path / "run.json").read_text())["config"]["seed"] == 0


def test_a_finished_run_keeps_its_bundle_and_refuses_other_starting_weights(finished, data):
    bundle = finished[0] / "model.safetensors"
    before = bundle.stat().st_ino
    train(CONFIG, finished[0], data=data)
    assert bundle.stat().st_ino == before
    with pytest.raises(LicjaxError, match="began from other weights"):
        train(CONFIG, finished[0], data=data, warm_start=WarmStart("photo"))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("run.json", None, "but no run.json"),
        ("run.json", "{}", "the file is damaged"),
        ("run.json", '{"version": 99}', "upgrade licjax"),
        ("checkpoints", None, "its checkpoints are gone"),
    ],
)
def test_a_workdir_that_lacks_a_part_is_not_trained_over(tmp_path, finished, data, name, text, cause):
    shutil.copytree(finished[0], tmp_path / "run", ignore=shutil.ignore_patterns(name))
    if text:
        (tmp_path / "run" / name).write_text(text)
    with pytest.raises(LicjaxError, match=cause):
        train(CONFIG, tmp_path / "run", data=data)


def test_a_damaged_checkpoint_without_a_checksum_is_named(tmp_path, finished, data):
    shutil.copytree(finished[0], tmp_path / "run")
    (tmp_path / f"run/checkpoints/{CONFIG.steps}/sha256.txt").unlink()
    for path in (tmp_path / "run" / "checkpoints" / str(CONFIG.steps) / "default").rglob("*"):
        if path.is_file():
            path.write_bytes(b"")
    with pytest.raises(LicjaxError, match=f"checkpoints/{CONFIG.steps}: .*remove that folder"):
        train(CONFIG, tmp_path / "run", data=data)


def one_step(config, stage, **replaced):
    before = jax.tree.map(np.copy, specimens.bundle_of(config.model).params()) | replaced
    pixels = specimens.photo(config.crop_size, config.crop_size)[None]
    state, scores = make_step(config, stage)(
        fresh_state(config, jax.device_put(jax.tree.map(np.copy, before))), pixels, 0, 0.01
    )
    moved = {
        part
        for part in before
        if not all(jax.tree.leaves(jax.tree.map(same, before[part], state.params[part])))
    }
    return moved, state, scores


def same(old, new):
    return old.tobytes() == np.asarray(new).tobytes()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"frozen": ("analysis", "entropy_model/scale")}, {"synthesis"}),
        ({"loss": ("rate",)}, {"analysis", "entropy_model"}),
    ],
)
def test_a_stage_moves_only_what_it_should(options, expected):
    assert one_step(CONFIG, Stage(steps=1, learning_rate=1, **options))[0] == expected


def test_a_faster_part_takes_steps_that_many_times_as_long():
    before = specimens.bundle_of(CONFIG.model).params()
    state = one_step(dataclasses.replace(CONFIG, faster=("synthesis",), faster_by=3), CONFIG.stages[0])[1]
    moves = [np.abs(state.params[x]["bias"] - before[x]["bias"]).max() for x in ("analysis", "synthesis")]
    assert moves == pytest.approx([0.01, 0.03], rel=1e-3)


def test_the_ms_ssim_loss_trains_the_transforms():
    config = dataclasses.replace(CONFIG, metric="ms_ssim", crop_size=168, distortion_weight=10)
    moved, _, scores = one_step(config, Stage(steps=1, learning_rate=1, loss=("distortion",)))
    assert moved == {"analysis", "synthesis"}
    assert 0 < scores.loss[0] < 10


@pytest.mark.parametrize("on_cpu", [True, False])
def test_a_non_finite_step_changes_nothing(monkeypatch, on_cpu):
    monkeypatch.setattr("licjax.training.step.on_cpu", lambda: on_cpu)
    synthesis = {"kernel": np.full((6, 192), 1e30, np.float32), "bias": np.zeros(192, np.float32)}
    moved, state, _ = one_step(CONFIG, CONFIG.stages[0], synthesis=synthesis)
    assert (moved, state.skipped) == (set(), 1)
    assert not any(np.any(leaf) for leaf in jax.tree.leaves(state.optimiser))


def test_a_run_of_non_finite_steps_stops_training(tmp_path, data):
    with pytest.raises(LicjaxError, match="diverged: the 20 steps up to 21"):
        train(load_config(CONFIG_FILE, overrides={"stages.0.learning_rate": "1e30"}), tmp_path, data=data)


def test_a_misspelt_part_is_refused_before_training(tmp_path, data):
    with pytest.raises(LicjaxError, match="no part 'encoder'"):
        train(load_config(CONFIG_FILE, overrides={"stages.1.frozen": "encoder"}), tmp_path / "run", data=data)
    assert not (tmp_path / "run").exists()


def test_runs_that_differ_in_their_weight_alone_share_their_step():
    state, pixels = (
        fresh_state(CONFIG, specimens.bundle_of(CONFIG.model).params()),
        np.zeros((2, 32, 32, 3), "u1"),
    )
    texts = {
        make_step(dataclasses.replace(CONFIG, distortion_weight=x), CONFIG.stages[0])
        .lower(state, pixels, 0, 1e-3, 0, x)
        .as_text()
        for x in (0.01, 0.02)
    }
    assert len(texts) == 1


def test_minutes_scale_the_stages_and_the_run_resumes_as_one_of_that_many_steps(tmp_path, data, monkeypatch):
    clock = [0.0]

    def slowly(config, stage, sharding, usual=deadline.make_stage_step):
        def step(*arguments, advance=usual(config, stage, sharding)):  # noqa: B008
            clock[0] += 0.25 if stage.frozen else 0.5
            return advance(*arguments)

        return step

    monkeypatch.setattr(deadline, "make_stage_step", slowly)
    for module in (deadline, run):
        monkeypatch.setattr(module, "monotonic", lambda: clock[0])
    with pytest.raises(Interrupted):
        train(CONFIG, tmp_path / "a", data=data, minutes=1, on_step=lambda x: x.step == 30 and stop())
    with pytest.raises(LicjaxError, match="began with --minutes 1;"):
        train(CONFIG, tmp_path / "a", data=data)
    fitted = train(CONFIG, tmp_path / "a", data=data, minutes=1)
    first, second = (stage.steps for stage in fitted.stages)
    assert abs(first - 2 * second) <= 2 and 45 < 0.5 * first + 0.25 * second < 0.92 * 60
    train(CONFIG.with_steps(fitted.steps), tmp_path / "b", data=data)
    assert read_bundle(tmp_path / "a").digest == read_bundle(tmp_path / "b").digest
    with pytest.raises(LicjaxError, match="use up"):
        train(CONFIG, tmp_path / "c", data=data, minutes=0.05)
