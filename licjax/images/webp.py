"""Checks of a WebP header. They come before Pillow, which allocates the canvas as it opens the file."""

import os
from typing import BinaryIO

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT
from licjax.images.limits import check_pixel_limit


def check_header(file: BinaryIO, max_pixels: int) -> None:
    file.seek(0)
    header = file.read(30)

    def field(start: int, first_bit: int, bits: int) -> int:
        return int.from_bytes(header[start : start + 4], "little") >> first_bit & (2**bits - 1)

    if file.seek(0, os.SEEK_END) < 8 + field(4, 0, 32):
        raise LicjaxError(CUT_SHORT)
    match header[12:16]:
        case b"VP8 ":
            check_pixel_limit(field(28, 0, 14), field(26, 0, 14), max_pixels)
        case b"VP8L":
            check_pixel_limit(field(21, 14, 14) + 1, field(21, 0, 14) + 1, max_pixels)
        case b"VP8X":
            check_pixel_limit(field(27, 0, 24) + 1, field(24, 0, 24) + 1, max_pixels)
