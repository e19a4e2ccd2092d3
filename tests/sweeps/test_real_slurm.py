"""Sweeps on a real Slurm, which has no sacct."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import slurm_cluster
import specimens
from slurm_cluster import ask, wait_for

from licjax.loading.sources import read_bundle
from licjax.sweeps.sweep_files import load_sweep
from licjax.training.run import train

pytestmark = pytest.mark.slurm

TESTS = Path(specimens.__file__).parent
SWEEP = f"""
import os, time
from licjax.sweeps import Run
from licjax.training.monitor import Monitor

def slowly(*arguments, record=Monitor.record):
    if os.path.exists("slow"):
        open("training", "w").close()
        time.sleep(0.5)
    return record(*arguments)

if "SLURM_JOB_ID" in os.environ:
    Monitor.record = slowly

def get_runs():
    config = {str(TESTS / "plain_config.py")!r}
    return [Run(name="a", config=config, overrides={{"checkpoint_every": 1000}}), MORE]
"""


@pytest.fixture(scope="module", autouse=True)
def cluster():
    if absent := slurm_cluster.missing():
        pytest.exit(f"{', '.join(absent)} not found; on Debian or Ubuntu: apt install slurm-wlm munge", 1)
    with pytest.MonkeyPatch.context() as environment, slurm_cluster.running(environment):
        environment.setenv("PYTHONPATH", str(TESTS), prepend=":")
        yield


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PIL.Image.fromarray(specimens.photo(200, 200)).save("a.png")
    PIL.Image.fromarray(specimens.photo(64, 64)[::-1]).save("b.png")
    started = []

    def start(*options, more=""):
        Path("sweep.py").write_text(SWEEP.replace("MORE", more))
        command = [sys.executable, "-m", "licjax", "sweep", "sweep.py", "--workdir=out", "--data=a.png"]
        command += ["--eval-data=b.png", "--slurm", "gpus_per_node=0", "cpus_per_task=1", *options]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def job_of(run):
    return Path(f"out/{run}/slurm_job.txt").read_text()


def state_of(job):
    return ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")


def test_a_dependent_run_finishes_with_the_report_and_a_failed_one_shows_as_failed(sweep):
    process = sweep(
        more='Run(name="b", config=config, init_from="a", stages=(1,)),'
        'Run(name="c", config=config, overrides={"crop_size": 800})'
    )
    errors = process.communicate(timeout=600)[1]
    assert process.returncode == 1 and "1 of 3 runs failed (c)" in errors, errors
    assert [state_of(job_of(run)) for run in "abc"] == ["COMPLETED", "COMPLETED", "FAILED"]
    assert Path("out/report.html").exists() and Path("out/b/results.json").exists()


@pytest.mark.parametrize("event", ["preemption", "requeue", "time limit"])
def test_an_interrupted_job_resumes_from_its_step_and_ends_as_if_uninterrupted(sweep, event):
    Path("slow").touch()
    process = sweep(*["time=3", "signal_delay_s=60"] * (event == "time limit"))
    wait_for(Path("training").exists)
    job = job_of("a")
    if event == "preemption":
        assert ask("sbatch", "--partition=urgent", "--wrap=true")
    elif event == "requeue":
        ask("scontrol", "requeue", job)
    wait_for(lambda: state_of(job) == "PENDING")
    Path("slow").unlink()
    errors = process.communicate(timeout=600)[1]
    assert process.returncode == 0 and job_of("a") == job, errors
    log = Path("out/a/log.txt").read_text()
    assert re.findall(r"saved at step (\d+)", log) == re.findall(r"resuming at step (\d+)", log) != [], log

    (run,) = load_sweep(Path("sweep.py").resolve()).runs
    train(run.load(), Path("alone"), data=Path("a.png"))
    np.testing.assert_equal(dict(read_bundle("out/a").tensors), dict(read_bundle("alone").tensors))


def test_a_suspended_job_is_waited_for_and_a_second_call_submits_nothing(sweep):
    Path("slow").touch()
    first = sweep()
    wait_for(Path("training").exists)
    job, before = job_of("a"), ask("squeue", "--states=all", "--format=%i").split()
    ask("scontrol", "suspend", job)
    second = sweep()
    while "started" not in (line := second.stderr.readline()):
        assert line
    with pytest.raises(subprocess.TimeoutExpired):
        first.wait(12)
    assert state_of(job) == "SUSPENDED" and second.poll() is None
    Path("slow").unlink()
    ask("scontrol", "resume", job)
    assert [first.wait(300), second.wait(300)] == [0, 0]
    assert set(ask("squeue", "--states=all", "--format=%i").split()) <= set(before)
