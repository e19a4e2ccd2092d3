"""The colour profile of a BMP file, which Pillow does not report."""

import dataclasses
import struct
from typing import BinaryIO

from PIL import ImageFile

from licjax.images.formats import unsupported
from licjax.images.metadata.findings import Findings
from licjax.images.picture import Picture
from licjax.images.samples import convert_samples
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import read_range, size_of

_FILE_HEADER_BYTES = 14
_VERSION_5_HEADER = struct.Struct("<I52x4s52xII4x")


def open_source(file: BinaryIO, findings: Findings) -> Source:
    image = pillow_image(file, "BMP")
    findings.add_dpi(image.info.get("dpi"))
    return source_of(image, lambda: _decode(image, file))


def _decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    content = range(size_of(file))
    header = read_range(file, content[_FILE_HEADER_BYTES:][: _VERSION_5_HEADER.size])
    runs = image.info.get("compression") in (1, 2) and read_range(file, content[-8:]).rstrip(b"\0").endswith(
        b"\0\1"
    )
    try:
        picture = convert_samples(image)
    except ValueError:
        if runs:
            raise unsupported("BMP files whose runs leave pixels out") from None
        raise
    header_size, colour_space, offset, size = _VERSION_5_HEADER.unpack(
        header.ljust(_VERSION_5_HEADER.size, b"\0")
    )
    if header_size != _VERSION_5_HEADER.size or colour_space != b"DEBM":
        return picture
    return dataclasses.replace(
        picture, icc_profile=read_range(file, content[_FILE_HEADER_BYTES + offset :][:size])
    )
