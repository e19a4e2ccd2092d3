"""Runs jobs on Slurm. submitit submits them, and squeue follows them, as not every cluster has sacct."""

import logging
import math
import os
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from licjax.errors import LicjaxError
from licjax.files import write_atomically
from licjax.locks import locked
from licjax.sweeps.jobs import Job
from licjax.sweeps.slurm_task import Command

try:
    import submitit
    from submitit.core.utils import FailedJobError
except ImportError:
    raise LicjaxError("--slurm needs submitit; install licjax[slurm]") from None

_log = logging.getLogger(__name__)

_DEFAULTS = {"time": 1440, "gpus_per_node": 1, "cpus_per_task": 8}
_WARNING_S = 300
_REQUEUES = 1000
_FORGOTTEN = ""
_ENDED = (
    _FORGOTTEN,
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
_FILE_DELAY_S = 90
"""How long NFS may hide the results that another node has written."""


def parameters(words: Sequence[str]) -> dict[str, Any]:
    """Reads words such as "partition=gpu". Those that submitit has no name for go to sbatch as they are."""
    given: dict[str, Any] = dict(_DEFAULTS)
    for word in words:
        key, equals, value = word.partition("=")
        if not (equals and value and value.isprintable() and key.replace("-", "_").isidentifier()):
            raise LicjaxError(f"--slurm: {word!r} is not KEY=VALUE; give options of sbatch, such as mem=32G")
        given[key.replace("-", "_")] = int(value) if value.isdecimal() else value
    if not isinstance(given["time"], int):
        raise LicjaxError(f"--slurm: time is {given['time']}; give whole minutes")
    limit = 60 * given["time"] or math.inf
    delay = given.pop("signal_delay_s", int(min(_WARNING_S, limit / 4)))
    if not isinstance(delay, int) or delay >= limit:
        raise LicjaxError(f"--slurm: signal_delay_s is {delay}; give whole seconds, under the time limit")
    if given["gpus_per_node"] == 0 or given.keys() & {"gres", "gpus", "gpus_per_task"}:
        del given["gpus_per_node"]
    own = {key: given.pop(key) for key in _DEFAULTS if key in given}
    return own | {"signal_delay_s": delay, "additional_parameters": {"requeue": True} | given}


class SlurmLauncher:
    """Jobs outlive the sweep, and the next call finds them again."""

    interval = 5.0

    def __init__(self, folder: Path, options: Sequence[str]) -> None:
        self._ids, self._completed_at = dict[str, str](), dict[str, float]()
        self._states: dict[str, str] | None = {}
        self._asked_at = -math.inf
        settings = parameters(options)
        self._patience = 0.8 * settings["signal_delay_s"]
        if missing := [tool for tool in ("srun", "squeue") if not shutil.which(tool)]:
            raise LicjaxError(f"--slurm: {missing[0]} is not on the PATH; run this on a cluster's login node")
        self._executor = submitit.SlurmExecutor(folder.resolve(), max_num_timeout=_REQUEUES)
        self._executor.update_parameters(**settings)

    def start(self, job: Job) -> bool:
        record, name = job.folder / "slurm_job.txt", job.run.name
        with locked(job.folder / ".submitting.lock"):
            if record.exists():
                earlier, self._asked_at = record.read_text(), -math.inf
                if (state := self._state(earlier)) is None:
                    return False
                if state not in _ENDED or job.results():
                    self._ids[name] = earlier
                    return True
            self._executor.update_parameters(job_name=name)
            try:
                submitted = self._executor.submit(
                    Command(job.command, str(job.log.resolve()), self._patience)
                )
            except FailedJobError as error:
                raise LicjaxError(f"Slurm refused {name} ({error}); correct the --slurm options") from None
            self._ids[name], self._asked_at = submitted.job_id, -math.inf
            write_atomically(record, submitted.job_id.encode(), overwrite=True)
        return True

    def has_ended(self, job: Job) -> bool:
        name = job.run.name
        state = self._state(self._ids[name])
        if state not in _ENDED:
            return False
        if state == "COMPLETED" and not job.results():
            since = self._completed_at.setdefault(name, time.monotonic())
            if time.monotonic() - since < _FILE_DELAY_S:
                return False
        elif state not in (_FORGOTTEN, "COMPLETED", "FAILED"):
            _log.warning(f"Slurm ended job {self._ids[name]}, of run {name}, as {state}")
        del self._ids[name]
        return True

    def close(self) -> None:
        if self._ids:
            _log.warning(f"Slurm jobs go on; to end them: scancel {' '.join(self._ids.values())}")

    def _state(self, job_id: str) -> str | None:
        """Returns None if Slurm does not answer."""
        if time.monotonic() - self._asked_at >= self.interval:
            self._states, self._asked_at = self._queue(), time.monotonic()
        return None if self._states is None else self._states.get(job_id, _FORGOTTEN)

    def _queue(self) -> dict[str, str] | None:
        command = ["squeue", f"--user={os.getuid()}", "--all", "--states=all", "--noheader", "--format=%i %T"]
        unfiltered = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
        answer = subprocess.run(command, env=unfiltered, capture_output=True, text=True)
        if answer.returncode:
            if self._states is not None:  # It answered last time.
                cause = " ".join(answer.stderr.split()) or "no message"
                _log.warning(f"squeue does not answer ({cause}); the sweep waits for it")
            return None
        return dict(line.split()[:2] for line in answer.stdout.splitlines())
