"""Keeps other processes, also on other hosts, off a folder: by a lock on a disk, by a lease in a bucket."""

import contextlib
import errno
import itertools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from licjax.buckets import Remote
from licjax.errors import LicjaxError
from licjax.files import make_folder, write_error

_log = logging.getLogger(__name__)

LEASE = ".training.lease"
RENEWAL_S = 10.0
_MISSED_RENEWALS = 4


@contextlib.contextmanager
def locked(path: Path, *, busy: str | None = None) -> Iterator[None]:
    """Locks the file `path`. Waits for a process that has it, or raises `busy` if that is given."""
    make_folder(path.parent)
    with contextlib.ExitStack() as stack:
        try:
            if os.access(path.parent, os.W_OK):  # Otherwise there is no harm to do, and a run can be read.
                # A soft lock would outlive a process that was killed.
                stack.enter_context(
                    filelock.FileLock(path, timeout=0 if busy else -1, fallback_to_soft=False)
                )
        except filelock.Timeout:
            raise LicjaxError(f"{path.parent}: {busy}") from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
                raise write_error(path.parent, error) from error
            _log.warning(f"{path.parent}: this file system has no locks; do not use the folder twice at once")
        yield


@contextlib.contextmanager
def leased(remote: Remote, *, busy: str) -> Iterator[Callable[[], None]]:
    """Holds a folder in a bucket by changing a file there again and again, or raises `busy`.

    The files are numbered, and whoever creates the next one holds the folder. A file that stays the same was
    left by a process that was killed, so no clocks need to agree. A process that is suspended or cut off can
    lose its lease: the function that this yields raises an error then.
    """
    token, ended = os.urandom(8).hex().encode(), threading.Event()
    number = _free_number(remote, busy)

    def check(cause: str = "another process has taken it over, or removed it") -> None:
        if not (remote.read(_lease(number)) or b"").startswith(token) or remote.read(_lease(number + 1)):
            raise LicjaxError(f"{remote.url}: {cause}")

    def renew() -> None:
        while not ended.wait(RENEWAL_S):
            with contextlib.suppress(LicjaxError):  # The next upload meets the same fault, and reports it.
                check()
                remote.write(_lease(number), token + os.urandom(8).hex().encode())

    remote.create(_lease(number), token)
    check(busy)  # A request that was sent twice finds its own file there, so only the content can tell.
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield check
    finally:
        ended.set()
        renewer.join()
        with contextlib.suppress(LicjaxError):  # The next process waits it out.
            check()
            for earlier in range(number, -1, -1):
                remote.remove(_lease(earlier))


def _lease(number: int) -> str:
    return LEASE + f".{number}" * (number > 0)


def _free_number(remote: Remote, busy: str) -> int:
    """Returns the number after the last lease, once that has stood still or gone."""
    if not (number := next(x for x in itertools.count() if remote.read(_lease(x)) is None)):
        return 0
    first, patience = remote.read(name := _lease(number - 1)), _MISSED_RENEWALS * RENEWAL_S
    _log.info(f"{remote.url}: waiting up to {patience:.0f} s to see whether it is still in use")
    deadline = time.monotonic() + patience
    while (now := remote.read(name)) == first and time.monotonic() < deadline:
        time.sleep(RENEWAL_S / 10)
    if now not in (first, None):
        raise LicjaxError(f"{remote.url}: {busy}")
    return _free_number(remote, busy) if now is None else number
