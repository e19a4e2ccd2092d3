"""Starting jobs as soon as there is room and the runs that they start from are finished."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from licjax.sweeps.jobs import Job

_log = logging.getLogger(__name__)


class Launcher(Protocol):
    interval: float
    """Seconds between looks at the jobs."""

    def start(self, job: Job) -> bool:
        """False if there is no room now."""

    def has_ended(self, job: Job) -> bool: ...

    def close(self) -> None:
        """The sweep is ending, perhaps before its jobs."""


def launch(jobs: Sequence[Job], launcher: Launcher) -> dict[str, str]:
    """Does these jobs. Returns, for each run that failed, why."""
    waiting, running, failed = list(jobs), list[Job](), dict[str, str]()

    def fail(job: Job, cause: str) -> None:
        failed[job.run.name] = cause
        _log.error(f"run {job.run.name} failed: {cause}")

    try:
        while waiting or running:
            for job in list(waiting):
                if job.run.init_from in failed:
                    waiting.remove(job)
                    fail(job, f"it starts from {job.run.init_from}, which failed")
                elif all(
                    job.run.init_from != other.run.name for other in waiting + running
                ) and launcher.start(job):
                    waiting.remove(job)
                    running.append(job)
                    _log.info(f"run {job.run.name} started; its log is {job.log}")
            time.sleep(launcher.interval)
            for job in [job for job in running if launcher.has_ended(job)]:
                running.remove(job)
                if job.results() is None:
                    fail(job, f"{_last_line(job.log)} (from {job.log})")
                else:
                    _log.info(f"run {job.run.name} finished; {len(waiting) + len(running)} to go")
    finally:
        launcher.close()
    return failed


def _last_line(log: Path) -> str:
    lines = log.read_text(errors="replace").strip().splitlines() if log.exists() else []
    return lines[-1].removeprefix("error: ") if lines else "it ended without a word"
