"""Runs jobs as processes on this machine, each with a GPU or a share of the CPU's cores."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from licjax.errors import LicjaxError
from licjax.sweeps.jobs import Job

_PROBE = "import jax; print(jax.default_backend(), jax.local_device_count())"
_NEW_PROCESS_GROUP = 0x200  # Windows' counterpart of a session.


class Slot(NamedTuple):
    environment: Mapping[str, str]
    cores: Sequence[int] = ()


def start_process(command: Sequence[str], log: Path | str, **environment: str) -> subprocess.Popen[bytes]:
    """Starts a job in a session of its own, so that Ctrl-C reaches it once only, through the sweep."""
    with Path(log).open("ab") as file:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=os.environ | environment,
            start_new_session=True,
            creationflags=_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
        )


def find_slots(workers: int | None, jobs: int) -> list[Slot]:
    # Another process looks, because one that has opened an accelerator keeps it from the jobs.
    probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, text=True)
    if probe.returncode:
        cause = probe.stderr.strip()[-200:]
        raise LicjaxError(f"JAX finds no device ({cause}); check JAX_PLATFORMS and the driver")
    backend, count = probe.stdout.split()[-2:]
    cores = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else list(range(os.cpu_count() or 1))
    return share_out(backend, int(count), cores, workers, jobs)


def share_out(backend: str, devices: int, cores: list[int], workers: int | None, jobs: int) -> list[Slot]:
    if backend == "cpu":
        count = min(workers or len(cores), jobs)
        edges = [index * len(cores) // count for index in range(count + 1)]
        return [Slot({}, cores[edges[i] : max(edges[i + 1], edges[i] + 1)]) for i in range(count)]
    if backend != "gpu":
        return [Slot({})]  # A TPU belongs to one process, which trains on all its chips.
    names = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(devices)))).split(",")[:devices]
    count = workers or devices
    shared = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} if count > devices else {}
    return [Slot({"CUDA_VISIBLE_DEVICES": names[index % devices], **shared}) for index in range(count)]


class LocalLauncher:
    interval = 0.2

    def __init__(self, slots: list[Slot]) -> None:
        self._free = list(slots)
        self._running: dict[str, tuple[subprocess.Popen[bytes], Slot]] = {}

    def start(self, job: Job) -> bool:
        if not self._free:
            return False
        slot = self._free.pop(0)
        job.folder.mkdir(parents=True, exist_ok=True)
        process = start_process(job.command, job.log, **slot.environment)
        self._running[job.run.name] = process, slot
        if slot.cores and sys.platform == "linux":
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(process.pid, slot.cores)
        return True

    def has_ended(self, job: Job) -> bool:
        if self._running[job.run.name][0].poll() is None:
            return False
        self._free.append(self._running.pop(job.run.name)[1])
        return True

    def close(self) -> None:
        """Each job saves a checkpoint before it ends."""
        for process, _ in self._running.values():
            if sys.platform == "win32":  # There `terminate` kills at once.
                process.send_signal(signal.CTRL_BREAK_EVENT)
            else:
                process.terminate()
        for process, _ in self._running.values():
            process.wait()
