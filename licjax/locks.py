"""Keeping other processes, also on other hosts, off a piece of work."""

import contextlib
import errno
import logging
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from licjax.errors import LicjaxError
from licjax.files import make_folder, write_error

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(path: Path, *, busy: str | None = None) -> Iterator[None]:
    """Holds the file `path`. Waits for a process that has it, or raises `busy` if that is given.

    It is a file because NFS keeps a folder's lock to one node, and Windows has none.
    """
    make_folder(path.parent)
    if not os.access(path.parent, os.W_OK):  # Then there is no harm to do, and a finished run can be read.
        yield
        return
    while (descriptor := _acquired(path)) is None:
        if busy:
            raise LicjaxError(f"{path.parent}: {busy}")
        time.sleep(0.2)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes no open file.
            path.unlink()
        os.close(descriptor)


def _acquired(path: Path) -> int | None:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise write_error(path.parent, error) from error
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(descriptor)
                return None
            _log.warning(f"{path.parent}: this file system has no locks; do not use the folder twice at once")
            return descriptor
        # Its last holder may have removed the file in the meantime.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
