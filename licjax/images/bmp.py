"""The colour profile of a BMP file, which Pillow does not report, and its palettes of greys."""

import struct
from typing import BinaryIO

from PIL import ImageFile, ImagePalette

from licjax.images.formats import unsupported
from licjax.images.metadata.findings import Findings
from licjax.images.picture import Picture
from licjax.images.samples import convert_samples
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import read_range, size_of, spliced

_FILE_HEADER_BYTES = 14
_HEADER = struct.Struct("<I10xH40x4s52xII4x")  # Of version 5, the longest.
_LEAST_WITH_COUNT, _RUN_LENGTHS = 40, (1, 2)


def open_source(file: BinaryIO, findings: Findings) -> Source:
    header = read_range(file, range(_FILE_HEADER_BYTES, _FILE_HEADER_BYTES + _HEADER.size))
    size, depth, colour_space, offset, length = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
    image = pillow_image(file, "BMP")
    if size >= _LEAST_WITH_COUNT and depth != {"1": 1, "L": 8}.get(image.mode, depth):
        # Pillow takes a palette of greys for no palette, whatever the depth. It is shown one with a red.
        greys = bytes([0, 255]) if image.mode == "1" else bytes(range(256))
        first = _FILE_HEADER_BYTES + size
        image = pillow_image(spliced(file, [(range(first, first + 3), b"\0\0\1")]), "BMP")
        image.palette = ImagePalette.raw("RGB", bytes(grey for grey in greys[: 2**depth] for _ in "RGB"))
    if size == _HEADER.size and colour_space == b"DEBM":
        image.info["icc_profile"] = read_range(
            file, range(size_of(file))[_FILE_HEADER_BYTES + offset :][:length]
        )
    findings.add_dpi(image.info.get("dpi"))
    return source_of(image, lambda: _decode(image, file))


def _decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    is_closed = read_range(file, range(size_of(file))[-8:]).rstrip(b"\0").endswith(b"\0\1")
    try:
        return convert_samples(image)
    except ValueError:
        if is_closed and image.info.get("compression") in _RUN_LENGTHS:
            raise unsupported("BMP files whose runs leave pixels out") from None
        raise
