"""The colour profile of a BMP file, which Pillow does not report."""

import dataclasses
import os
import struct
from typing import BinaryIO

from PIL import ImageFile

from licjax.images.picture import Picture
from licjax.images.samples import convert_samples

_FILE_HEADER_BYTES = 14
_VERSION_5_HEADER = struct.Struct("<I52x4s52xII4x")


def decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    picture = convert_samples(image)
    file.seek(_FILE_HEADER_BYTES)
    header = file.read(_VERSION_5_HEADER.size).ljust(_VERSION_5_HEADER.size, b"\0")
    header_size, colour_space, offset, size = _VERSION_5_HEADER.unpack(header)
    if header_size != _VERSION_5_HEADER.size or colour_space != b"DEBM":
        return picture
    size = min(size, file.seek(0, os.SEEK_END))
    file.seek(_FILE_HEADER_BYTES + offset)
    return dataclasses.replace(picture, icc_profile=file.read(size))
