"""IPTC's data sets, and the Photoshop resources that carry them in JPEG and PNG."""

import struct
from typing import BinaryIO

from licjax.images.splicing import read_range, size_of

RESOURCE = 0x0404
_MARK = 0x1C


def find_resource(file: BinaryIO) -> range | None:
    position, end = 0, size_of(file)
    while len(head := read_range(file, range(position, position + 7))) == 7 and head.startswith(b"8BIM"):
        start = position + 6 + (head[6] + 2) // 2 * 2 + 4
        size = int.from_bytes(read_range(file, range(start - 4, start)))
        if int.from_bytes(head[4:6]) == RESOURCE:
            return range(start, min(start + size, end))
        position = start + size + size % 2
    return None


def as_resource(iptc: bytes) -> bytes:
    return b"8BIM" + struct.pack(">HHI", RESOURCE, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)


def whole_data_sets(data: bytes) -> bytes:
    """Those at the start, up to any padding or damage."""
    position = 0
    while position + 5 <= len(data) and data[position] == _MARK:
        start, size = position + 5, int.from_bytes(data[position + 3 : position + 5])
        if size & 0x8000:  # The rest is then the length of the length.
            digits = min(size & 0x7FFF, 8)
            start, size = start + digits, int.from_bytes(data[start : start + digits])
        if start + size > len(data):
            break
        position = start + size
    return data[:position]
