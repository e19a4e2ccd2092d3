"""Views of parts of a file, which read nothing until they are asked."""

import bisect
import io
import itertools
import os
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO


class _Joined(io.RawIOBase):
    def __init__(self, file: BinaryIO, parts: Sequence[range | bytes]) -> None:
        self._file, self._parts, self._position = file, parts, 0
        self._starts = [0, *itertools.accumulate(map(len, parts))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = max(offset + (0, self._position, self._starts[-1])[whence], 0)
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        if self._position >= self._starts[-1]:
            return 0
        index = bisect.bisect(self._starts, self._position) - 1
        skipped = self._position - self._starts[index]
        part = self._parts[index][skipped : skipped + len(buffer)]
        data = read_range(self._file, part) if isinstance(part, range) else part
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def joined(file: BinaryIO, *parts: range | bytes) -> BinaryIO:
    """A file made of stretches of `file` and of other bytes."""
    return io.BufferedReader(_Joined(file, parts))


def spliced(file: BinaryIO, edits: Iterable[tuple[range, bytes]]) -> BinaryIO:
    """`file` with some stretches, given in order, replaced."""
    parts: list[range | bytes] = []
    position = 0
    for stretch, replacement in edits:
        parts += filter(None, (range(position, stretch.start), replacement))
        position = stretch.stop
    return joined(file, *parts, range(position, size_of(file)))


def read_range(file: BinaryIO, stretch: range) -> bytes:
    file.seek(stretch.start)
    return file.read(len(stretch))


def size_of(file: BinaryIO) -> int:
    return file.seek(0, os.SEEK_END)
