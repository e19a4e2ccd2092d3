"""With stand-ins for Slurm's commands. test_real_slurm.py has the real ones."""

import os
import signal
import sys
from pathlib import Path

import pytest

from licjax.errors import LicjaxError
from licjax.sweeps import Run
from licjax.sweeps.jobs import Inputs, Job
from licjax.sweeps.slurm_task import Command

pytest.importorskip("submitit")

from licjax.sweeps import slurm


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tools = {"srun": "", "sbatch": "echo Submitted batch job 77; echo >> calls", "squeue": "cat queue"}
    for name, script in tools.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm.SlurmLauncher, "interval", 0)
    run = Run(name="a", config="photo")
    return Job(run, run.load(), tmp_path / "out/a", ("true",), Inputs())


def started(job, *options):
    launcher = slurm.SlurmLauncher(Path("out/slurm"), options)
    return launcher.start(job) and launcher


def test_the_batch_script_has_the_options(job):
    started(job, "partition=a b; c", "time=90", "mem=32G")
    script = Path("out/slurm/77_submission.sh").read_text().splitlines()
    options = ["partition='a b; c'", "time=90", "mem=32G", "gpus-per-node=1", "job-name=a", "signal=USR2@300"]
    assert {f"#SBATCH --{option}" for option in [*options, "requeue"]} <= set(script)
    assert slurm.parameters(["time=4"])["signal_delay_s"] == 60
    for words, cause in (["partition=a\nrm x"], "not KEY=VALUE"), (["time=2", "signal_delay_s=120"], "under"):
        with pytest.raises(LicjaxError, match=cause):
            slurm.parameters(words)


@pytest.mark.parametrize("state", ["PENDING", "SUSPENDED", "COMPLETING"])
def test_a_job_that_is_alive_is_waited_for_and_not_submitted_again(job, state):
    Path("queue").write_text(f"5 FAILED\n77 {state}\n")
    assert not started(job).has_ended(job) and not started(job).has_ended(job)
    assert Path("calls").read_text() == "\n"


@pytest.mark.parametrize("queue", ["77 FAILED\n", "77 CANCELLED\n", ""])
def test_a_job_that_failed_or_is_forgotten_has_ended_and_is_retried(job, queue):
    Path("queue").write_text(queue)
    assert started(job).has_ended(job) and started(job)
    assert Path("calls").read_text() == "\n\n"


def test_while_squeue_fails_no_job_ends_and_none_is_submitted_again(job, caplog):
    assert not started(job).has_ended(job) and not started(job)
    assert Path("calls").read_text() == "\n" and "squeue does not answer" in caplog.text


def test_results_that_arrive_late_are_waited_for(job, monkeypatch):
    Path("queue").write_text("77 COMPLETED\n")
    launcher = started(job)
    assert not launcher.has_ended(job)
    monkeypatch.setattr(Job, "results", lambda job: {"results": []})
    assert launcher.has_ended(job)


@pytest.mark.parametrize(
    "signals",
    [
        "os.kill(os.getppid(), SIGTERM)",
        "os.kill(os.getppid(), SIGUSR2)",
        "os.kill(os.getpid(), SIGUSR2); os.kill(os.getppid(), SIGUSR2)",
    ],
)
def test_at_preemption_and_at_the_time_limit_a_run_is_asked_to_save(tmp_path, signals):
    script = (
        "import os, sys, time; from signal import *; signal(SIGTERM, lambda *_: sys.exit('saved'));"
        f"{signals}; time.sleep(60)"
    )
    command, again = Command([sys.executable, "-c", script], str(tmp_path / "log.txt"), 7), []
    previous = signal.signal(signal.SIGUSR2, lambda *_: again.append(command.checkpoint().function))
    try:
        with pytest.raises(SystemExit, match="1"):
            command()
    finally:
        signal.signal(signal.SIGUSR2, previous)
    assert (tmp_path / "log.txt").read_text() == "saved\n"
    assert [(x._words, x._patience) for x in again] == [(command._words, 7)] * ("USR2" in signals)
