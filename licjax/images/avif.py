"""The properties of an AVIF image that Pillow does not report: colour space, bit depth and crop."""

import dataclasses
import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

from PIL import ImageFile

from licjax.images.picture import Picture
from licjax.images.profile_builder import profile_from_code_points
from licjax.images.samples import convert_samples, depth_notices


def decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    file.seek(0)
    properties = _primary_properties(file.read())
    picture = convert_samples(image)
    for kind, content in properties:
        if kind == b"colr" and content.startswith(b"nclx") and not picture.icc_profile:
            primaries, transfer = struct.unpack_from(">HH", content, 4)
            profile = profile_from_code_points(primaries, transfer, grey=picture.pixels.shape[2] == 1)
            picture = dataclasses.replace(picture, icc_profile=profile)
        elif kind == b"pixi":
            picture = picture.with_notices(*depth_notices(2 ** content[5] - 1))
        elif kind == b"clap":
            picture = picture.with_notices("kept the whole image and dropped the crop that the file asks for")
    return picture


def _primary_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Alpha planes, thumbnails and gain maps are items too, and have properties of their own."""
    meta = dict(_boxes(dict(_boxes(data)).get(b"meta", b"")[4:]))
    if b"pitm" not in meta:
        return []
    primary = int.from_bytes(meta[b"pitm"][4:])
    containers = dict(_boxes(meta[b"iprp"]))
    properties = list(_boxes(containers[b"ipco"]))
    table = io.BytesIO(containers[b"ipma"])
    version, flags, items = struct.unpack(">B2xBI", table.read(8))
    index_bytes = 2 if flags & 1 else 1
    for _ in range(items):
        item = int.from_bytes(table.read(4 if version else 2))
        # The top bit of an index marks the property as essential, and index 0 stands for none.
        entries = [int.from_bytes(table.read(index_bytes)) for _ in range(table.read(1)[0])]
        indices = [entry % 2 ** (8 * index_bytes - 1) for entry in entries]
        if item == primary:
            return [properties[index - 1] for index in indices if index]
    return []


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while position + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, position)
        header = 8
        if size == 1:
            size, header = int.from_bytes(data[position + 8 : position + 16]), 16
        if size < header:
            size = len(data) - position
        yield kind, data[position + header : position + size]
        position += size
