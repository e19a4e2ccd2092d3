"""Reads a JPEG 2000 file, with the colour profile, metadata and depth that Pillow does not report."""

import re
import struct

import imagecodecs

from licjax.images.decoding import Source, blanked, convert_samples, picture_of, pillow_image
from licjax.images.guards import cut_short, unsupported
from licjax.images.heif import boxes
from licjax.images.metadata import Metadata, iptc_in
from licjax.images.picture import Picture, Shell

# The starts of the UUIDs of EXIF, XMP and IPTC.
_LABELS = ((b"JpgT", b"\x05\x37\xcd\xab"), (b"\xbe\x7a\xcf\xcb",), (b"\x33\xc7\xa4\xd2", b"\x2c\x4c\x01\x00"))
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18
_START_OF_TILE, _START_OF_DATA, _END_OF_STREAM = b"\xff\x90\0\x0a", b"\xff\x93", b"\xff\xd9"


def open_jpeg2000(data: bytes) -> Source:
    parts = [(b"jp2c", slice(0, len(data)))] if data[0] == 0xFF else list(boxes(data))
    place, within = (dict(reversed(parts)).get(kind, slice(0, 0)) for kind in (b"jp2c", b"jp2h"))
    header = {kind: data[x] for kind, x in reversed(list(boxes(data, within.start, within.stop)))}
    if len(stream := data[place]) < 45:
        raise cut_short()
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
            return convert_samples(pillow_image(hidden, "JPEG2000")).with_profile(profile)
        return picture_of(imagecodecs.jpeg2k_decode(stream), 2 ** max(depths) - 1).with_profile(profile)

    def shell() -> Shell:
        usual = {b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"ihdr", b"cdef", b"colr"}
        end = data.find(_END_OF_STREAM, data.find(_START_OF_DATA, place.start)) % len(data) + 2
        has_more = bool({*dict(parts), *header} - usual) or len(colour) > 7 or end < len(data)
        tiles = data.find(_START_OF_TILE, place.start)
        has_more |= bool(re.search(rb"(?s)\xff\x64..\0[\0\1](?!Created by)", data[place.start : tiles]))
        return Shell(blanked(data, [slice(tiles, end)]), has_more)

    labelled = [data[x] for kind, x in parts if kind == b"uuid"]
    tags, packet, iptc = (next((x[16:] for x in labelled if x.startswith(y)), b"") for y in _LABELS)
    dots = struct.unpack(">4H2b", header.get(b"res ", b"")[8:18].ljust(10, b"\0"))  # Fractions, and powers.
    down, across = (0.0254 * dots[2 * x] / (dots[2 * x + 1] or 1) * 10 ** dots[4 + x] for x in (0, 1))
    metadata = Metadata(tags, packet, iptc_in(iptc), dpi=(across, down))
    return Source(bottom - top, right - left, decode, metadata, shell)
