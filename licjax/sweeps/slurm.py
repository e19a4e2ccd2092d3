"""Jobs on a Slurm cluster, through submitit."""

import contextlib
import logging
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from licjax.errors import LicjaxError
from licjax.files import write_atomically
from licjax.sweeps.jobs import Job
from licjax.sweeps.local import start_process

try:
    import submitit
    from submitit.core.utils import FailedJobError
except ImportError:
    raise LicjaxError("--slurm needs submitit; install licjax[slurm]") from None

_log = logging.getLogger(__name__)

_DEFAULTS = {"time": 1440, "gpus_per_node": 1, "cpus_per_task": 8, "signal_delay_s": 300}
_REQUEUES = 1000
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "REQUEUED", "SUSPENDED")


class Command:
    """What a node runs. At the time limit or on preemption it saves, and Slurm queues it again."""

    def __init__(self, words: Sequence[str], log: str) -> None:
        self._words, self._log = words, log
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(self) -> int:
        self._process = start_process(self._words, self._log)
        # Not `wait()`, which holds a lock that `checkpoint` would need inside a signal handler.
        while self._process.poll() is None:
            time.sleep(0.2)
        return self._process.returncode

    def checkpoint(self) -> Any:
        if self._process:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_DEFAULTS["signal_delay_s"] - 60)
        return submitit.helpers.DelayedSubmission(Command(self._words, self._log))


def parameters(words: Sequence[str]) -> dict[str, Any]:
    """From words such as "partition=gpu". Those that submitit has no name for go to sbatch as they are."""
    given: dict[str, Any] = dict(_DEFAULTS)
    for word in words:
        key, equals, value = word.partition("=")
        if not (equals and value and value.isprintable() and key.replace("-", "_").isidentifier()):
            raise LicjaxError(
                f"--slurm: {word!r} is not KEY=VALUE; give options of sbatch, such as partition=gpu"
            )
        given[key.replace("-", "_")] = int(value) if value.isdecimal() else value
    if not isinstance(given["time"], int):
        raise LicjaxError(f"--slurm: time is {given['time']}; give whole minutes")
    if given["gpus_per_node"] == 0 or given.keys() & {"gres", "gpus", "gpus_per_task"}:
        del given["gpus_per_node"]
    own = {key: given.pop(key) for key in _DEFAULTS if key in given}
    return own | {"additional_parameters": given}


class SlurmLauncher:
    """Jobs outlive the sweep, and the next call finds them again."""

    interval = 5.0

    def __init__(self, folder: Path, options: Sequence[str], cluster: str = "slurm") -> None:
        self._folder, self._jobs = folder.resolve(), dict[str, Any]()
        settings = {f"slurm_{key}": value for key, value in parameters(options).items()}
        try:
            self._executor = submitit.AutoExecutor(self._folder, cluster, slurm_max_num_timeout=_REQUEUES)
        except RuntimeError:
            raise LicjaxError(
                "--slurm: srun is not on the PATH; run this on a cluster's login node"
            ) from None
        self._executor.update_parameters(timeout_min=settings.pop("slurm_time"), **settings)

    def start(self, job: Job) -> bool:
        record = job.folder / "slurm_job.txt"
        if self._executor.cluster == "slurm" and record.exists():
            earlier: Any = submitit.SlurmJob(self._folder, record.read_text())
            if earlier.get_info(mode="force").get("State") in _ALIVE:
                self._jobs[job.run.name] = earlier
                return True
        job.folder.mkdir(parents=True, exist_ok=True)
        self._executor.update_parameters(name=job.run.name)
        try:
            submitted = self._executor.submit(Command(job.command, str(job.log.resolve())))
        except FailedJobError as error:
            raise LicjaxError(
                f"Slurm refused {job.run.name} ({error}); correct the --slurm options"
            ) from None
        self._jobs[job.run.name] = submitted
        write_atomically(record, submitted.job_id.encode(), overwrite=True)
        return True

    def has_ended(self, job: Job) -> bool:
        if ended := self._jobs[job.run.name].done():
            del self._jobs[job.run.name]
        return ended

    def close(self) -> None:
        if self._jobs:
            _log.warning(
                f"Slurm jobs go on; to end them: scancel {' '.join(x.job_id for x in self._jobs.values())}"
            )
