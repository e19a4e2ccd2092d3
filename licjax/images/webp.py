"""Reads a WebP file, and puts new pixels among its other chunks."""

import io
import struct
from typing import Any

from licjax.images.decoding import Source, first_frame, pillow_image
from licjax.images.guards import cut_short
from licjax.images.metadata import Metadata
from licjax.images.picture import Picture, Shell

OPTIONS: dict[str, Any] = {"lossless": True, "exact": True, "method": 1, "quality": 20}
_PIXELS, _METADATA = (b"VP8 ", b"VP8L", b"ALPH", b"ANIM", b"ANMF"), (b"EXIF", b"XMP ")
# The first bit of the width, the distance to the height, their lengths, and what is added to each.
_SIZES = {b"VP8 ": (48, 16, 14, 0), b"VP8L": (8, 14, 14, 1), b"VP8X": (32, 24, 24, 1)}
_ALPHA, _ANIMATED = 0x10, 0x02


def _chunks(data: bytes) -> tuple[list[tuple[bytes, bytes]], bytes]:
    """Returns each chunk's type and content, and what follows the last."""
    found, at, end = [], 12, 8 + int.from_bytes(data[4:8], "little")
    while at + 8 <= min(end, len(data)):
        kind, length = struct.unpack_from("<4sI", data, at)
        found.append((kind, data[at + 8 : min(at + 8 + length, end)]))
        at += 8 + length + length % 2
    return found, data[min(at, end) :]


def _file(chunks: list[tuple[bytes, bytes]]) -> bytes:
    body = b"".join(struct.pack("<4sI", kind, len(x)) + x + bytes(len(x) % 2) for kind, x in chunks)
    return struct.pack("<4sI4s", b"RIFF", len(body) + 4, b"WEBP") + body


def open_webp(data: bytes) -> Source:
    chunks, trailer = _chunks(data)
    if not chunks or (len(data) < 8 + int.from_bytes(data[4:8], "little") and chunks[-1][0] not in _METADATA):
        raise cut_short()
    # Pillow allocates the canvas as it opens a file, so the size is read here.
    first, bits = dict(reversed(chunks)), int.from_bytes(data[20:30], "little")
    start, step, length, plus = _SIZES.get(data[12:16], _SIZES[b"VP8X"])
    width, height = ((bits >> at) % 2**length + plus for at in (start, start + step))
    needed = (*_PIXELS, b"VP8X", b"ICCP")

    def decode() -> Picture:
        return first_frame(pillow_image(_file([x for x in chunks if x[0] in needed]), "WEBP"))

    kept = _file([(kind, b"" if kind in _PIXELS else content) for kind, content in chunks])
    shell = Shell(kept + trailer, bool(trailer or first.keys() - {*needed, *_METADATA}))
    found = Metadata(first.get(b"EXIF", b""), first.get(b"XMP ", b""))
    return Source(height, width, decode, found, lambda: shell)


def refill(shell: bytes, picture: Picture) -> bytes:
    picture.to_pil().save(file := io.BytesIO(), "WEBP", **OPTIONS)
    (old, trailer), pixels = _chunks(shell), dict(_chunks(file.getvalue())[0])[b"VP8L"]
    chunks = [x for x in old if x[0] not in _PIXELS]
    chunks.insert(next(index for index, x in enumerate(old) if x[0] in _PIXELS), (b"VP8L", pixels))
    if chunks[0][0] == b"VP8X":
        flags = chunks[0][1][0] & ~(_ALPHA | _ANIMATED) | pixels[4] & _ALPHA
        chunks[0] = b"VP8X", bytes([flags]) + chunks[0][1][1:]
    return _file(chunks) + trailer
