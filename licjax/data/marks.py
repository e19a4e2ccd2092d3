"""Knows picture files by a mark, a hash that is cheap enough for a training set of any size."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from licjax.errors import LicjaxError
from licjax.files import open_for_reading, read_bytes, write_atomically

TRAINED_ON = "pictures.txt"
_PIECE_BYTES = 2048
_COMPRESSED = re.compile(rb"\x89PNG|\xff\xd8|RIFF|GIF8|....ftyp", re.DOTALL)


def mark_of(path: Path) -> str:
    """Hashes the file's size and 1 MB of it. In a compressed format any edit shows in 16 kB."""
    with open_for_reading(path) as file:
        pieces = 8 if _COMPRESSED.match(file.read(8)) else 512
        size = file.seek(0, os.SEEK_END)
        digest = hashlib.sha256(str(size).encode())
        for piece in range(pieces):
            file.seek(max(size - _PIECE_BYTES, 0) * piece // (pieces - 1))
            digest.update(file.read(_PIECE_BYTES))
    return digest.hexdigest()[:16]


def content_of(paths: Iterable[Path]) -> str:
    """Returns one hash for those of the files that can be read, whatever their names and order."""
    marks = []
    for path in paths:
        with contextlib.suppress(LicjaxError):
            marks.append(mark_of(path))
    return hashlib.sha256("".join(sorted(marks)).encode()).hexdigest()[:16]


def trained_on(workdir: Path) -> set[str]:
    """Returns the marks of the pictures that a run has trained on, if it has kept them."""
    with contextlib.suppress(LicjaxError):
        return set(read_bytes(workdir / TRAINED_ON).decode(errors="replace").split())
    return set()


def note_trained_on(workdir: Path, marks: Iterable[str]) -> None:
    known = trained_on(workdir)
    if (together := known | set(marks)) != known:
        write_atomically(workdir / TRAINED_ON, "\n".join(sorted(together)).encode(), overwrite=True)
