"""What a command does and says while its user waits."""

import sys
import threading
import time

import numpy as np
import PIL.Image
import pytest
import specimens

from licjax.api.batch import Batch
from licjax.api.jobs import Job
from licjax.cli import main
from licjax.cli.commands import showing_waits
from licjax.cli.messages import COMPILING, show_messages
from licjax.compilation import programs


def test_compilation_is_announced_once_and_not_when_there_is_none(capsys, monkeypatch):
    @programs.program(static=1)
    def slow_to_trace(factor, x):
        time.sleep(0.2)
        return factor * x

    def lines():
        with show_messages(), showing_waits():
            assert [slow_to_trace(factor, np.float32(3)) for factor in (1, 2)] == [3, 6]
        return capsys.readouterr().err.splitlines()

    monkeypatch.setattr(programs, "_PATIENCE_S", 0)
    monkeypatch.setattr(programs, "_folder", None)
    assert [lines(), lines()] == [[COMPILING], []]


@pytest.mark.parametrize(
    ("tiles", "terminal", "shown"), [(11, True, True), (2, True, False), (11, False, False)]
)
def test_a_large_picture_shows_its_progress_on_a_terminal(
    tmp_path, capsys, monkeypatch, tiles, terminal, shown
):
    model = specimens.Plain()
    (tmp_path / "m.safetensors").write_bytes(specimens.bundle_of(model).to_bytes())
    PIL.Image.fromarray(specimens.photo(8, tiles * model.tile)).save(tmp_path / "a.png")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert main(["compress", "a.png", "--model", "m.safetensors"]) == 0
    assert main(["decompress", "a.lic", "-o", "b.png", "--model", "m.safetensors"]) == 0
    errors = capsys.readouterr().err
    assert [f"{x}:" in errors for x in ("analysing", "decoding", "synthesising")] == [shown] * 3


def test_the_next_file_is_read_and_the_last_one_finished_while_one_is_coded(tmp_path):
    jobs = [Job(tmp_path / f"{name}.png", tmp_path / f"{name}.lic") for name in "abc"]
    for job in jobs:
        job.source.write_text(job.source.stem)
    # It opens only if all three wait at it together.
    meeting = threading.Barrier(3, timeout=60)

    def convert(job, outcome):
        data = job.source.read_bytes()
        for step in range(3):
            if jobs.index(job) + step == 2:
                meeting.wait()
            if step < 2:
                yield
        batch.write(job, {job.target: data.upper()}, None, dated=False)

    (batch := Batch(jobs, [], overwrite=False)).run(convert)
    assert [job.target.read_text() for job in jobs] == ["A", "B", "C"]
