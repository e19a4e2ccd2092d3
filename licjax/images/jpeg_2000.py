"""JPEG 2000: the colour profile, the metadata and the depth, which Pillow does not report."""

import dataclasses
import struct
from typing import BinaryIO

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, unsupported
from licjax.images.iso_boxes import boxes
from licjax.images.metadata.findings import Findings
from licjax.images.picture import Picture
from licjax.images.samples import convert_samples, depth_notices
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import joined, read_range, size_of, spliced
from licjax.images.stored import Deep

_EXIF = (b"JpgTiffExif->JP2", bytes.fromhex("0537cdab9d0c4431a72afa561f2a113e"))
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC = (bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"), bytes.fromhex("2c4c0100850440b9a03e562148d6dfeb"))
_ENUMERATED = b"\1"
_CMYK_SRGB_GREY_AND_SYCC = (12, 16, 17, 18)


def open_source(file: BinaryIO, findings: Findings) -> Source:
    is_bare = read_range(file, range(1)) == b"\xff"
    stream, header = (range(size_of(file)), {}) if is_bare else _unboxed(file, findings)
    siz = read_range(file, stream[40:60])
    if len(siz) < 5:
        raise LicjaxError(CUT_SHORT)
    depths = {depth + 1 for depth in siz[2::3][: int.from_bytes(siz[:2])]}
    # Pillow turns the brightest of deep colour samples black, and leaves shallow ones dark.
    if depths != {8} and not (siz[:2] == b"\0\1" and 8 < max(depths) <= 16):
        raise unsupported("JPEG 2000 files other than of 8 bits, or of up to 16 bits of unsigned grey,")
    profile = _profile(file, header)
    if resolution := header.get(b"res "):
        _add_resolution(file, resolution, findings)
        file = spliced(file, [(range(resolution.start - 4, resolution.start), b"free")])
    image = pillow_image(file, "JPEG2000")
    image.info["icc_profile"] = profile

    def decode() -> Picture:
        white = 2 ** max(depths) - 1
        picture = convert_samples(image, white=white << 16 - max(depths))
        if picture.stored and white > 255:  # Pillow has moved the samples to the high bits.
            picture = dataclasses.replace(
                picture, stored=Deep(picture.stored.samples >> 16 - max(depths), white)
            )
        return dataclasses.replace(picture, notices=depth_notices(white) or picture.notices)

    return source_of(image, decode)


def _unboxed(file: BinaryIO, findings: Findings) -> tuple[range, dict[bytes, range]]:
    stream, header = range(0), {}
    for kind, content in boxes(file):
        label = read_range(file, content[:16]) if kind == b"uuid" else None
        if kind == b"jp2c":
            stream = stream or content
        elif kind == b"jp2h":
            header = dict(reversed(list(boxes(file, content))))
        elif label in _EXIF:
            findings.add_exif(joined(file, content[16:]))
        elif label == _XMP:
            findings.add_xmp(findings.read("XMP", file, content[16:]))
        elif label in _IPTC:
            findings.add_iptc(findings.read("IPTC", file, content[16:]))
    return stream, header


def _profile(file: BinaryIO, header: dict[bytes, range]) -> bytes | None:
    """Pillow merges a palette's equal entries, and takes no notice of what each channel is."""
    colour, channels = (read_range(file, header.get(kind, range(0))) for kind in (b"colr", b"cdef"))
    roles = struct.iter_unpack(">3H", channels[2:])
    if b"pclr" in header or any(
        (kind, place) not in ((0, index + 1), (1, 0)) for index, kind, place in roles
    ):
        raise unsupported("JPEG 2000 files with a palette, premultiplied alpha or reordered channels")
    if colour[:1] == _ENUMERATED and int.from_bytes(colour[3:7]) not in _CMYK_SRGB_GREY_AND_SYCC:
        raise unsupported(f"JPEG 2000 files in colour space {int.from_bytes(colour[3:7])}")
    return None if colour[:1] == _ENUMERATED else colour[3:]


def _add_resolution(file: BinaryIO, within: range, findings: Findings) -> None:
    for _, content in boxes(file, within):
        try:
            down, per_down, across, per_across, *powers = struct.unpack(">4H2b", read_range(file, content))
            findings.add_dpi(
                (0.0254 * across / per_across * 10 ** powers[1], 0.0254 * down / per_down * 10 ** powers[0])
            )
        except (struct.error, ZeroDivisionError):
            findings.dropped("damaged resolution")
