"""Starts each job as soon as there is room, and the run that it starts from is finished."""

import contextlib
import logging
import time
from collections.abc import Sequence
from typing import Protocol

from licjax.buckets import with_urls
from licjax.errors import LicjaxError
from licjax.sweeps.jobs import Job
from licjax.training.interruption import Interrupted, deferred_signals

_log = logging.getLogger(__name__)

_LOG_EVERY_S = 60
"""How often a running job's log is sent to a bucket."""


class Launcher(Protocol):
    interval: float
    """Seconds between looks at the jobs."""

    def start(self, job: Job) -> bool:
        """Returns False if there is no room now."""

    def has_ended(self, job: Job) -> bool: ...

    def close(self) -> None:
        """The sweep is ending, perhaps before its jobs."""


def launch(jobs: Sequence[Job], launcher: Launcher) -> dict[str, str]:
    """Does these jobs, and returns the cause of each run that failed."""
    waiting, running, failed, sent_at = list(jobs), list[Job](), dict[str, str](), time.monotonic()

    def fail(job: Job, cause: str) -> None:
        failed[job.run.name] = with_urls(cause)
        _log.error(f"run {job.run.name} failed: {cause}")

    def send_logs() -> None:
        for job in running:
            with contextlib.suppress(LicjaxError):
                job.send()

    with deferred_signals() as signals, contextlib.ExitStack() as stack:
        stack.callback(send_logs)
        stack.callback(launcher.close)
        while waiting or running:
            for job in list(waiting):
                if job.run.init_from in failed:
                    waiting.remove(job)
                    fail(job, f"it starts from {job.run.init_from}, which failed")
                elif job.run.init_from not in [x.run.name for x in waiting + running] and launcher.start(job):
                    waiting.remove(job)
                    running.append(job)
                    _log.info(f"run {job.run.name} started; its log is {job.log}")
            time.sleep(launcher.interval)
            if signals:
                raise Interrupted("the sweep has stopped; the same command resumes it", signals[0])
            if time.monotonic() - sent_at > _LOG_EVERY_S:
                sent_at = time.monotonic()
                send_logs()
            for job in [job for job in running if launcher.has_ended(job)]:
                running.remove(job)
                job.send()
                job.fetch()
                if job.results():
                    _log.info(f"run {job.run.name} finished; {len(waiting) + len(running)} to go")
                else:
                    lines = job.log.read_text(errors="replace").strip() if job.log.exists() else ""
                    last = lines.splitlines()[-1].removeprefix("error: ") if lines else "it said nothing"
                    fail(job, f"{last} (from {job.log})")
    return failed
