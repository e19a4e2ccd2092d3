"""The boxes of which AVIF, HEIC, JPEG XL and JPEG 2000 files are made."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from licjax.images.splicing import read_range, size_of


def boxes(file: BinaryIO, within: range | None = None) -> Iterator[tuple[bytes, range]]:
    """Each box's type, and where its content lies."""
    position, end = (0, size_of(file)) if within is None else (within.start, within.stop)
    while position + 8 <= end:
        head = read_range(file, range(position, position + 16))
        (size, kind), header = struct.unpack_from(">I4s", head), 8
        if size == 1:
            size, header = int.from_bytes(head[8:]), 16
        if size < header:
            size = end - position
        yield kind, range(position + header, min(position + size, end))
        position += size
