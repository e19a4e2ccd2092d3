"""Runs one job's command on a Slurm node, and has it save whenever Slurm is about to end it."""

import contextlib
import signal
import subprocess
import time
from collections.abc import Sequence
from typing import Any

from licjax.sweeps.local import start_process


class Command:
    """What submitit pickles and calls. `patience` is the number of seconds that the job has to save in."""

    def __init__(self, words: Sequence[str], log: str, patience: float) -> None:
        self._words, self._log, self._patience = words, log, patience
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(self) -> None:
        # Preemption and requeueing send SIGTERM, by default to this process alone. Then Slurm requeues.
        stops: list[int] = []
        previous = signal.signal(signal.SIGTERM, lambda number, frame: stops.append(number))
        # Some clusters signal children too. The run inherits this mask, so the warning cannot kill it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR2})
        try:
            self._process = start_process(self._words, self._log)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        # Not `wait()`, which holds a lock that `checkpoint` would need inside a signal handler.
        while self._process.poll() is None:
            if stops:
                stops.clear()
                self._process.terminate()
            time.sleep(0.05)
        signal.signal(signal.SIGTERM, previous)
        if status := self._process.returncode:
            raise SystemExit(status if status > 0 else 128 - status)

    def checkpoint(self) -> Any:
        """submitit calls this at the warning before the time limit, and queues again what it returns."""
        from submitit.helpers import DelayedSubmission

        if self._process:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(self._patience)
        return DelayedSubmission(Command(self._words, self._log, self._patience))
