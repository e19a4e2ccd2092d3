"""A PNG of 16 bits, which Pillow writes only in grey."""

import struct
import zlib

import numpy as np
from jaxtyping import UInt16

_HEADER_END, _DEPTH, _UP = 33, 16, 2
_BLOCK_BYTES = 1 << 20


def with_deep_samples(png: bytes, samples: UInt16[np.ndarray, "height width bands"]) -> bytes:
    """`png` has the same bands in 8 bits, and any size. Its other chunks are kept."""
    height, width, _ = samples.shape
    rows = np.ascontiguousarray(samples, ">u2").view(np.uint8).reshape(height, -1)
    filtered = np.pad(np.diff(rows, axis=0, prepend=np.uint8(0)), [(0, 0), (1, 0)], constant_values=_UP)
    data = zlib.compress(filtered.data, 1)
    parts = [png[:8], _chunk(b"IHDR", struct.pack(">IIB", width, height, _DEPTH) + png[25:29])]
    position = _HEADER_END
    while position < len(png):
        length, kind = struct.unpack_from(">I4s", png, position)
        if kind == b"IDAT":
            parts += [_chunk(kind, data[x : x + _BLOCK_BYTES]) for x in range(0, len(data), _BLOCK_BYTES)]
            data = b""
        else:
            parts.append(png[position : position + length + 12])
        position += length + 12
    return b"".join(parts)


def _chunk(kind: bytes, content: bytes) -> bytes:
    return len(content).to_bytes(4) + kind + content + zlib.crc32(kind + content).to_bytes(4)
