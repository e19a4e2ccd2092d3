"""A folder of compiled programs that is private, and stays under a size."""

import contextlib
import hashlib
import os
import stat
from pathlib import Path

from licjax.files import write_atomically

MAX_BYTES = 1 << 30


def load(path: Path) -> bytes | None:
    """None if it is damaged, or if another user could have put it there: loading a program runs code."""
    stored = path.read_bytes()
    if not _is_private(path) or stored[:32] != hashlib.sha256(stored[32:]).digest():
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return stored[32:]


def save(path: Path, data: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_atomically(path, hashlib.sha256(data).digest() + data, overwrite=True)
    trim(path.parent)


def trim(folder: Path) -> None:
    """Removes the files that were used longest ago, until the rest fit in `MAX_BYTES`."""
    with contextlib.suppress(OSError):  # Another process may be trimming too.
        files = [(entry.stat(), entry.path) for entry in os.scandir(folder) if entry.is_file()]
        excess = sum(facts.st_size for facts, _ in files) - MAX_BYTES
        for facts, path in sorted(files, key=lambda file: max(file[0].st_atime, file[0].st_mtime)):
            if excess <= 0:
                return
            Path(path).unlink(missing_ok=True)
            excess -= facts.st_size


def _is_private(path: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    folder = path.parent.stat()
    return path.stat().st_uid == folder.st_uid == os.getuid() and not folder.st_mode & stat.S_IWOTH
