"""Trains in a bucket by way of a local copy, which is sent after each checkpoint.

The bucket holds a run that can resume at every moment: a checkpoint counts only once its last file is there,
and older ones go after that.
"""

import contextlib
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from licjax.buckets import Remote, is_bucket, with_urls
from licjax.codec.bundle import IN_WORKDIR
from licjax.errors import LicjaxError
from licjax.locks import leased
from licjax.training.devices import from_leader
from licjax.training.interruption import Interrupted, deferred_signals
from licjax.training.run_record import BUSY, RECORD

_log = logging.getLogger(__name__)

_STEP_FOLDERS = ("checkpoints/", "pauses/")
_SEAL = "_CHECKPOINT_METADATA"
"""Orbax puts this file at the top of each step's folder."""


@contextlib.contextmanager
def local_workdir(place: Path | str) -> Iterator[tuple[Path, Callable[[], None]]]:
    """Yields the folder to train in, and a function that the leader calls after it has saved there."""
    if not is_bucket(place):
        yield Path(place), lambda: None
        return
    mirror = _Mirror(Remote(place))
    try:
        with contextlib.ExitStack() as stack:
            from_leader(lambda: stack.enter_context(mirror.opened()))
            yield mirror.folder, mirror.try_to_send
    except (LicjaxError, KeyboardInterrupt) as stop:
        stop.args = tuple(with_urls(x) if isinstance(x, str) else x for x in stop.args)
        raise


class _Mirror:
    def __init__(self, remote: Remote) -> None:
        self.folder, self._remote = remote.local("training"), remote

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Takes the lease and fetches the run. If the last sending fails, the local copy is kept."""
        with leased(self._remote, busy=BUSY) as self._check_lease:
            self._fetch()
            try:
                yield
            finally:
                try:
                    with deferred_signals() as signals:
                        self._send()
                except (LicjaxError, KeyboardInterrupt) as stop:
                    kept = shutil.move(self.folder, tempfile.mkdtemp(prefix="licjax-unsent-"))
                    cause = str(stop) or f"{self._remote.url}: sending was interrupted"
                    raise LicjaxError(f"{cause}; the run is kept in {kept}, to be used or copied") from stop
        if signals:
            raise Interrupted(f"{self._remote.url}: finished", signals[0])

    def try_to_send(self) -> None:
        try:
            self._send()
        except LicjaxError as error:
            _log.warning(f"{error}; this checkpoint is on this machine only, and sending will be tried again")

    def _fetch(self) -> None:
        names = set(self._remote.names())
        if RECORD not in names:
            if any(name.startswith(_STEP_FOLDERS) for name in names):
                raise LicjaxError(
                    f"{self._remote.url}: it holds checkpoints but no {RECORD}; give another --workdir"
                )
            names &= {IN_WORKDIR}  # Whatever else is there is not a run's.
        shutil.rmtree(self.folder, ignore_errors=True)
        self._remote.fetch([x for x in names if _is_kept(x) and _is_sealed(x, names)], self.folder)
        self._sent = self._listing()

    def _send(self) -> None:
        listing = self._listing()
        if listing == self._sent:
            return
        self._check_lease()
        for name in sorted((name for name in listing if listing[name] != self._sent.get(name)), key=_turn):
            self._remote.write(name, (self.folder / name).read_bytes())
        self._check_lease()
        if any(name.startswith(_STEP_FOLDERS) for name in listing):
            steps = {x for x in self._remote.names() if x.startswith(_STEP_FOLDERS) and _is_kept(x)}
            for name in sorted(steps - listing.keys(), key=lambda name: not name.endswith(_SEAL)):
                self._remote.remove(name)
        self._sent = listing

    def _listing(self) -> dict[str, tuple[int, int]]:
        """Returns the size and time of each local file that belongs in the bucket."""
        files = {
            x.relative_to(self.folder).as_posix(): x.stat() for x in self.folder.rglob("*") if x.is_file()
        }
        return {name: (x.st_size, x.st_mtime_ns) for name, x in files.items() if _is_kept(name)}


def _turn(name: str) -> tuple[bool, bool, int]:
    """What a checkpoint relies on goes before it, its seal after its other files, and its bundle last."""
    return name != RECORD, not name.startswith(("pauses/", "model-")), -name.count("/")


def _is_kept(name: str) -> bool:
    """Locks and drafts are hidden, and the name of a step that Orbax has not finished is no plain number."""
    parts = name.split("/")
    unfinished = name.startswith(_STEP_FOLDERS) and not parts[1].isdecimal()
    return not unfinished and not parts[-1].startswith(".")


def _is_sealed(name: str, names: set[str]) -> bool:
    return not name.startswith(_STEP_FOLDERS) or "/".join([*name.split("/")[:2], _SEAL]) in names
