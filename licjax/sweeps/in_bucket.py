"""A sweep whose workdir is in a bucket. Its jobs work on local copies, which this process sends."""

import logging
import shutil
import signal
from pathlib import Path

from licjax.buckets import Remote
from licjax.codec.bundle import IN_WORKDIR
from licjax.data.marks import TRAINED_ON
from licjax.errors import LicjaxError
from licjax.sweeps.jobs import RESULTS, Job
from licjax.sweeps.local import LocalLauncher, Slot
from licjax.training.mirror import WORK, Mirror
from licjax.training.run_record import RECORD

_log = logging.getLogger(__name__)

_OUTCOMES = (RECORD, RESULTS, IN_WORKDIR, TRAINED_ON)


def fetch_outcomes(sweep: Remote) -> Path:
    """A local copy that says which runs are finished and with what scores. It has no checkpoints."""
    folder = sweep.local(WORK)
    shutil.rmtree(folder, ignore_errors=True)
    sweep.fetch([name for name in sweep.names() if name.partition("/")[2] in _OUTCOMES], folder)
    return folder


def send_report(sweep: Remote, names: tuple[str, ...]) -> None:
    for name in names:
        if (path := sweep.local(WORK) / name).exists():
            sweep.write(name, path.read_bytes())
        else:
            sweep.remove(name)  # It would belong to an earlier report.


class BucketLauncher(LocalLauncher):
    def __init__(self, slots: list[Slot], sweep: Remote) -> None:
        super().__init__(slots)
        self._sweep, self._mirrors = sweep, dict[str, Mirror]()

    def start(self, job: Job) -> bool:
        if not self._free:
            return False
        self._mirrors[job.run.name] = mirror = Mirror(self._sweep / job.run.name)
        mirror.take()
        mirror.fetch()
        mirror.follow()
        return super().start(job)

    def has_ended(self, job: Job) -> bool:
        ended = super().has_ended(job)
        if ended and (number := self._mirrors.pop(job.run.name).close()):
            signal.raise_signal(number)
        return ended

    def close(self) -> None:
        try:
            super().close()
        finally:
            for mirror in self._mirrors.values():
                try:
                    mirror.close()
                except LicjaxError as error:  # Each names the copy that it has kept.
                    _log.error(error)
