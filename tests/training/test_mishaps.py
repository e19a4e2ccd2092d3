"""No mishap loses a run, its weights, or a file that they wrote."""

import dataclasses
import io
import logging
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax.cli import messages
from licjax.training import events
from licjax.training.interruption import Interrupted

CONFIG = licjax.load_config(Path(specimens.__file__).with_name("plain_config.py"), steps=9)
CONFIG = dataclasses.replace(CONFIG, checkpoint_every=2)


@pytest.fixture(autouse=True)
def pictures(folder):
    for number, name in enumerate(["a.png", "b.png", "c.png"]):
        PIL.Image.fromarray(specimens.photo(64, 64 + number)).save(name)


def stopped(place="run", **options):
    with pytest.raises(Interrupted):
        stop = lambda x: x.step == 4 and signal.raise_signal(signal.SIGTERM)  # noqa: E731
        licjax.train(CONFIG, place, "a.png", on_step=stop, **options)


def flip(checkpoint):
    path = max((x for x in Path(checkpoint).rglob("*") if x.is_file()), key=lambda x: x.stat().st_size)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_flipped_bit_is_named_and_the_run_goes_on_from_the_checkpoint_before(caplog):
    expected = licjax.train(CONFIG, "run", "a.png").params
    flip("run/checkpoints/9")
    shutil.copytree("run", "both")
    np.testing.assert_equal(licjax.train(CONFIG, "run", "a.png").params, expected)
    assert "checkpoints/9: it is damaged, so the run goes back to step 8" in caplog.text
    flip("both/checkpoints/8")
    with pytest.raises(licjax.LicjaxError, match="its checkpoints are damaged"):
        licjax.train(CONFIG, "both", "a.png")
    assert sorted(x.name for x in Path("both/checkpoints").iterdir()) == ["8", "9"]


@pytest.mark.parametrize("in_bucket", [False, True])
def test_weights_that_wrote_a_file_outlast_further_training(licjax_cli, folder, in_bucket):
    stopped(place := f"file://{folder}/run" if in_bucket else "run")
    assert licjax_cli("compress", "b.png", "--model", place)[0] == 0
    expected = licjax.load(place).decompress(Path("b.lic").read_bytes())
    finished = licjax.train(CONFIG, place, "a.png")
    assert licjax_cli("decompress", "b.lic", "-o", "back.png", "--model", place)[0] == 0
    np.testing.assert_array_equal(PIL.Image.open("back.png"), expected)
    np.testing.assert_array_equal(finished.decompress(Path("b.lic").read_bytes()), expected)
    assert len(list(Path("run").glob("model-*"))) == 1


def test_other_validation_pictures_are_refused_and_the_same_may_move():
    stopped(validation_data="b.png")
    with pytest.raises(licjax.LicjaxError, match=r"validates on .*b\.png; give the same --validation-data"):
        licjax.train(CONFIG, "run", "a.png", validation_data="c.png")
    Path("b.png").rename("moved.png")
    assert licjax.train(CONFIG, "run", "a.png", validation_data="moved.png")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_logs_that_cannot_be_written_do_not_stop_training(monkeypatch, caplog):
    writer = events.RecordWriter
    monkeypatch.setattr(events, "RecordWriter", lambda path: writer("/dev/full"))
    licjax.train(CONFIG, "run", "a.png")
    assert caplog.text.count("No space left on device); training goes on") == 1
    assert Path("run/checkpoints/9").exists()

    with Path("/dev/full").open("wb", buffering=0) as full, messages.show_messages():
        monkeypatch.setattr("sys.stderr", io.TextIOWrapper(full, write_through=True))
        with messages.progress_bar(total=2) as bar:
            bar.refresh()
            logging.getLogger("licjax").warning("a notice")
        monkeypatch.undo()
