"""A workdir in a bucket. Training works on a local copy, and a thread sends what it saves.

The bucket holds a run that can resume at every moment: a checkpoint counts only once its last file is there,
and older ones go after that.
"""

import contextlib
import logging
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from licjax.buckets import Remote, is_bucket, with_urls
from licjax.codec.bundle import IN_WORKDIR
from licjax.errors import LicjaxError
from licjax.training.devices import from_leader, highest_on_any_host, is_leader
from licjax.training.interruption import Interrupted, deferred_signals
from licjax.training.lease import Lease, LeaseLost
from licjax.training.run_record import RECORD

_log = logging.getLogger(__name__)

WORK = "work"
"""The purpose of the local copies that are trained in."""
LOOK_S = 2.0
_RETRY_LOOKS = 30
_STEP_FOLDERS = ("checkpoints/", "pauses/")
_SEAL = "_CHECKPOINT_METADATA"
"""Orbax puts it at the top of each step's folder."""
_GROWING = ("tensorboard/", "log.txt")
"""They change all the time, so they travel only with other files."""

_Listing = dict[str, tuple[int, int]]


@contextlib.contextmanager
def local_workdir(workdir: Path | str) -> Iterator[Path]:
    """The folder to train in, for a path or a bucket's URL. Of several hosts, only the leader writes back."""
    if not is_bucket(workdir):
        yield Path(workdir)
        return
    mirror = Mirror(Remote(workdir))
    try:
        from_leader(mirror.take)
        _fetch_on_all_hosts(mirror)
        if is_leader():
            mirror.follow()
        try:
            yield mirror.folder
        except Interrupted:  # All hosts have stopped at one step, and none may leave before it is sent.
            from_leader(mirror.close)
            raise
        if number := from_leader(mirror.close):
            raise Interrupted(f"{workdir}: finished", number)
    except (LicjaxError, KeyboardInterrupt) as stop:
        stop.args = tuple(with_urls(x) if isinstance(x, str) else x for x in stop.args)
        raise
    finally:
        mirror.close()


def _fetch_on_all_hosts(mirror: "Mirror") -> None:
    try:
        mirror.fetch()
    except LicjaxError:
        highest_on_any_host(1)
        raise
    if highest_on_any_host(0):
        raise LicjaxError(f"{mirror.folder}: another host cannot read it; see that host's message")


class Mirror:
    """Call `take`, `fetch`, `follow` and `close`, in that order."""

    def __init__(self, remote: Remote) -> None:
        self.folder, self._remote = remote.local(WORK), remote
        self._lease: Lease | None = None
        self._sender: threading.Thread | None = None
        self._closing = threading.Event()
        self._sent: _Listing = {}

    def take(self) -> None:
        self._lease = Lease(self._remote)

    def fetch(self) -> None:
        names = set(self._remote.names())
        if RECORD not in names:
            if any(name.startswith(_STEP_FOLDERS) for name in names):
                raise LicjaxError(
                    f"{self._remote.url}: it holds checkpoints but no {RECORD}; give another --workdir"
                )
            names &= {IN_WORKDIR, "log.txt"}  # Whatever else is there is not a run's.
        shutil.rmtree(self.folder, ignore_errors=True)
        self._remote.fetch([x for x in names if _is_kept(x) and _is_sealed(x, names)], self.folder)
        self._sent = _listing(self.folder)

    def follow(self) -> None:
        self._sender = threading.Thread(target=self._keep_sending, daemon=True)
        self._sender.start()

    def close(self) -> int:
        """Sends the rest, and returns the number of any signal that has had to wait for that, or 0."""
        with deferred_signals() as signals:
            try:
                if self._sender and not self._closing.is_set():
                    self._send_the_rest(self._sender)
            finally:
                if self._lease:
                    self._lease.close()
                    self._lease = None
        return max(signals, default=0)

    def _send_the_rest(self, sender: threading.Thread) -> None:
        """If that fails, the local copy outlives this process."""
        self._closing.set()
        try:
            if self._unsent(_listing(self.folder)):
                _log.info(f"{self._remote.url}: sending the last files")
            sender.join()
            while not self._send():
                pass
        except (LicjaxError, KeyboardInterrupt) as stop:
            kept = shutil.move(self.folder, tempfile.mkdtemp(prefix="licjax-unsent-"))
            cause = str(stop) or f"{self._remote.url}: sending was interrupted"
            raise LicjaxError(f"{cause}; the run is kept in {kept}, to be used or copied there") from stop

    def _keep_sending(self) -> None:
        failing = False
        while not self._closing.wait(LOOK_S * (_RETRY_LOOKS if failing else 1)):
            if all(name.startswith(_GROWING) for name in self._unsent(_listing(self.folder))):
                continue
            try:
                self._send()
                failing = False
            except LeaseLost as error:
                _log.warning(f"{error}; this one goes on, and is saved on this machine only")
                return
            except LicjaxError as error:
                if not failing:
                    _log.warning(f"{error}; training goes on, and sending will be tried again")
                failing = True

    def _unsent(self, listing: _Listing) -> list[str]:
        return [name for name, state in listing.items() if self._sent.get(name) != state]

    def _send(self) -> bool:
        """False if training was changing the folder, so that nothing was sent."""
        listing = _listing(self.folder)
        names = sorted(self._unsent(listing), key=_turn)
        try:
            contents = [(self.folder / name).read_bytes() for name in names]
        except FileNotFoundError:
            return False
        if _listing(self.folder).keys() != listing.keys():
            return False
        if not names and listing.keys() == self._sent.keys():
            return True
        assert self._lease
        self._lease.check()
        for name, data in zip(names, contents, strict=True):
            self._remote.write(name, data)
        self._lease.check()
        if any(name.startswith(_STEP_FOLDERS) for name in listing):
            ours = {x for x in self._remote.names() if x.startswith(_STEP_FOLDERS) and _is_kept(x)}
            for name in sorted(ours - listing.keys(), key=lambda name: not name.endswith(_SEAL)):
                self._remote.remove(name)
        self._sent = listing
        return True


def _turn(name: str) -> tuple[bool, bool, int]:
    """What a checkpoint relies on goes before it, its seal after its other files, and its bundle last."""
    return name != RECORD, not name.startswith(("pauses/", "model-")), -name.count("/")


def _is_kept(name: str) -> bool:
    """Locks and drafts are hidden, and a step that Orbax is still writing has more than its number."""
    parts = name.split("/")
    unfinished = name.startswith(_STEP_FOLDERS) and not parts[1].isdecimal()
    return not unfinished and not parts[-1].startswith(".")


def _is_sealed(name: str, names: set[str]) -> bool:
    return not name.startswith(_STEP_FOLDERS) or "/".join([*name.split("/")[:2], _SEAL]) in names


def _listing(folder: Path) -> _Listing:
    listing = {}
    for parent, _, files in os.walk(folder):
        for path in (Path(parent, file) for file in files):
            if _is_kept(name := path.relative_to(folder).as_posix()):
                with contextlib.suppress(FileNotFoundError):
                    status = path.stat()
                    listing[name] = status.st_size, status.st_mtime_ns
    return listing
