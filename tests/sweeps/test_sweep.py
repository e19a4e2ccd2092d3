import functools
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import PIL.Image
import pytest
import specimens

import licjax
from licjax.buckets import Remote
from licjax.models.capabilities import initial_params, optional_parts_of
from licjax.sweeps.local import share_out
from licjax.sweeps.sweep_files import load_sweep
from licjax.training.config import within_parts
from licjax.training.config_files import CONFIGS

TESTS = Path(specimens.__file__).parent
SWEEP = f"""
from licjax.sweeps import Run

def get_runs():
    plain = {{"config": {str(TESTS / "plain_config.py")!r}, "steps": 20}}
    return [
        Run(name="first", **plain),
        Run(name="second", init_from="first", stages=(1,), overrides={{"distortion_weight": 0.1}}, **plain),
        Run(name="broken", overrides={{"crop_size": 800}}, **plain),
        Run(name="orphan", init_from="broken", **plain),
    ]
"""
COMMAND = ["sweep", "sweep.py", "--workdir", "out", "--data", "a.png", "--eval-data", "a.png"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(TESTS), prepend=os.pathsep)
    (tmp_path / "sweep.py").write_text(SWEEP)
    PIL.Image.fromarray(specimens.photo(100, 100)).save("a.png")
    return tmp_path


@pytest.mark.machines
def test_an_interrupted_sweep_resumes_repeats_nothing_and_names_what_failed(licjax_cli, folder):
    status, listing, _ = licjax_cli(*COMMAND, "--dry-run")
    assert (status, len(listing.splitlines())) == (0, 4) and not (folder / "out").exists()

    assert licjax_cli(*COMMAND, "--run=first")[0] == 0
    with subprocess.Popen(
        [sys.executable, "-m", "licjax", *COMMAND, "--workers", "1"], stderr=subprocess.PIPE
    ) as sweep:
        while not (folder / "out/second/log.txt").exists():
            assert sweep.poll() is None
            time.sleep(0.01)
        sweep.send_signal(signal.SIGINT)
        assert b"the same command resumes" in sweep.stderr.read()
    assert sweep.returncode == 130 and not (folder / "out/second/results.json").exists()
    first = {path: path.stat().st_mtime_ns for path in (folder / "out/first").rglob("*")}
    assert "first (finished)" in licjax_cli(*COMMAND, "--dry-run")[1]

    status, table, lines = licjax_cli(*COMMAND)
    assert status == 1 and "2 of 4 runs failed (broken, orphan)" in lines[-1]
    assert any("broken failed" in line and "800 pixels" in line for line in lines)
    assert first == {path: path.stat().st_mtime_ns for path in (folder / "out/first").rglob("*")}
    for name in ("first", "second"):
        assert (
            f"{json.loads((folder / 'out' / name / 'results.json').read_text())['mean']['bpp']:.4f}" in table
        )
    assert "Run broken failed" in (folder / "out/report.html").read_text()
    assert "finished" not in licjax_cli(*COMMAND, "--steps", 30, "--dry-run")[1]

    (folder / "sweep.py").write_text(re.sub(r".*broken.*\n", "", SWEEP))
    result = licjax.sweep("sweep.py", "out", "a.png", eval_data="a.png")
    assert (result.failed, result.report) == ({}, os.path.join("out", "report.html"))
    assert f"{result.means['second'].bpp:.4f}" in table


@pytest.mark.parametrize("path", sorted((CONFIGS / "sweeps").glob("*.py")), ids=lambda path: path.stem)
def test_every_shipped_sweep_lists_runs_that_differ(path):
    runs = load_sweep(path).runs
    assert len({(run.load(), run.init_from) for run in runs}) == len(runs) > 1


@pytest.mark.parametrize("name", ["ablations_hyperprior", "ablations_li"])
def test_every_ablated_model_has_the_parts_that_its_run_names(name):
    for run in load_sweep(CONFIGS / "sweeps" / f"{name}.py").runs:
        if any(key.startswith("model.") for key in run.overrides):
            config = run.load()
            named = (*run.fresh, *config.faster, *(part for stage in config.stages for part in stage.frozen))
            params = jax.eval_shape(functools.partial(initial_params, config.model))
            assert any(jax.tree.leaves(within_parts(params, named, optional_parts_of(config.model)))) == bool(
                named
            )


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        ("[]", "gives no runs"),
        ("[Run(name='../a', config='photo')]", "cannot be a run's folder"),
        ("[Run(name='a', config='photo'), Run(name='A', config='photo')]", "two runs are named"),
        ("[Run(name='a', config='photo', init_from='b')]", "list that run before it"),
        ("[Run(name='a', config='photo', overrides={'size': 'huge'})]", "run a: --config.size"),
        ("[Run(name='a', config='photo', stages=(6,))]", "indices below 6"),
        ("[Run(nam='a')]", "sweep.py:2: TypeError"),
    ],
)
def test_a_bad_sweep_file_gets_one_line_before_anything_starts(licjax_cli, folder, runs, cause):
    (folder / "sweep.py").write_text(f"from licjax.sweeps import Run\ndef get_runs(): return {runs}")
    status, _, (line,) = licjax_cli(*COMMAND)
    assert status == 1 and cause in line and not (folder / "out").exists()


def test_each_worker_gets_its_own_gpu_or_cores(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    assert [x.environment for x in share_out("gpu", 2, [0], None, 9)] == [
        {"CUDA_VISIBLE_DEVICES": x} for x in "35"
    ]
    assert [x.cores for x in share_out("cpu", 1, [0, 1, 4, 5], None, 2)] == [[0, 1], [4, 5]]
    assert [x.cores for x in share_out("cpu", 1, [0, 1], 3, 9)] == [[0], [0], [1]]


@pytest.mark.machines
def test_a_sweep_lives_in_a_bucket(licjax_cli, folder):
    url = f"file://{folder}/bucket"
    (folder / "sweep.py").write_text(re.sub(r".*broken.*\n", "", SWEEP))
    command = [url if word == "out" else word for word in COMMAND]
    assert licjax_cli(*command, "--run=first")[0] == 0
    first, second = licjax_cli(*command, "--dry-run")[1].splitlines()
    assert "first (finished)" in first and f"--workdir={url} " in second and "finished" not in second
    status, table, lines = licjax_cli(*command)
    assert status == 0 and table.endswith(f"report: {url}/report.html\n")
    assert f"run second started; its log is {url}/second/log.txt" in lines
    assert {"report.html", "second/log.txt", "second/results.json"} <= set(Remote(url).names())
    assert licjax_cli(*command, "--dry-run")[1].count("(finished)") == 2
    assert "all nodes share" in licjax_cli(*command, "--slurm")[2][0]
