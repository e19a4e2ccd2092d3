"""Reads a JPEG 2000 file, with the colour profile, metadata and depth that Pillow does not report."""

import dataclasses
import re
import struct

import imagecodecs

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, unsupported
from licjax.images.heif import boxes
from licjax.images.metadata.record import Metadata, iptc_in
from licjax.images.picture import Picture, Shell
from licjax.images.samples import convert_samples, picture_of
from licjax.images.source import Source, blanked, pillow_image

# The starts of the UUIDs of EXIF, XMP and IPTC.
_LABELS = ((b"JpgT", b"\x05\x37\xcd\xab"), (b"\xbe\x7a\xcf\xcb",), (b"\x33\xc7\xa4\xd2", b"\x2c\x4c\x01\x00"))
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18


def open_source(data: bytes) -> Source:
    parts = [(b"jp2c", slice(0, len(data)))] if data[0] == 0xFF else list(boxes(data))
    place, within = (dict(reversed(parts)).get(kind, slice(0, 0)) for kind in (b"jp2c", b"jp2h"))
    header = {kind: data[x] for kind, x in reversed(list(boxes(data, within.start, within.stop)))}
    if len(stream := data[place]) < 45:
        raise LicjaxError(CUT_SHORT)
    right, bottom, left, top, bands = struct.unpack_from(">4I16xH", stream, 8)
    depths, colour = {x + 1 for x in stream[42 : 42 + 3 * bands : 3]}, header.get(b"colr", b"")
    space = int.from_bytes(colour[3:7]) if colour[:1] == b"\1" else _SRGB
    roles = struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:])
    if b"pclr" in header or any((kind, at) not in ((0, index + 1), (1, 0)) for index, kind, at in roles):
        raise unsupported("JPEG 2000 files with a palette, premultiplied alpha or reordered channels")
    is_plain = space in (_SRGB, _GREY) and len(depths) == 1 and max(depths) <= 16 and bands <= 4
    if not is_plain and (depths != {8} or space not in (_CMYK, _SYCC)):
        raise unsupported(f"JPEG 2000 files in colour space {space} with {bands} channels of such depths")

    def decode() -> Picture:
        profile = None if colour[:1] == b"\1" else colour[3:]
        if depths == {8}:  # Pillow misreads other depths, and refuses a file for a damaged resolution.
            hidden = data[: within.stop].replace(b"res ", b"free") + data[within.stop : place.stop]
            image = pillow_image(hidden, "JPEG2000")
            image.info["icc_profile"] = profile
            return convert_samples(image)
        picture = picture_of(imagecodecs.jpeg2k_decode(stream), 2 ** max(depths) - 1)
        return dataclasses.replace(picture, icc_profile=profile)

    def shell() -> Shell:
        usual = {b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"ihdr", b"cdef", b"colr"}
        end = (
            data.find(b"\xff\xd9", data.find(b"\xff\x93", place.start)) % len(data) + 2
        )  # Of the codestream.
        has_more = bool({*dict(parts), *header} - usual) or len(colour) > 7 or end < len(data)
        tiles = data.find(b"\xff\x90\0\x0a", place.start)
        has_more |= bool(re.search(rb"(?s)\xff\x64..\0[\0\1](?!Created by)", data[place.start : tiles]))
        return Shell(blanked(data, [slice(tiles, end)]), has_more)

    labelled = [data[x] for kind, x in parts if kind == b"uuid"]
    tags, packet, iptc = (next((x[16:] for x in labelled if x.startswith(y)), b"") for y in _LABELS)
    numbers = struct.unpack(">4H2b", header.get(b"res ", b"")[8:18].ljust(10, b"\0"))
    down, across = (
        0.0254 * numbers[2 * x] / (numbers[2 * x + 1] or 1) * 10 ** numbers[4 + x] for x in (0, 1)
    )
    metadata = Metadata(tags, packet, iptc_in(iptc), dpi=(across, down))
    return Source(bottom - top, right - left, decode, metadata, shell)
