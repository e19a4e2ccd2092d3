"""JPEG 2000: the colour profile, the metadata and the depth, which Pillow does not report."""

import dataclasses
from typing import BinaryIO

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, unsupported
from licjax.images.iso_boxes import boxes
from licjax.images.metadata.findings import Findings
from licjax.images.picture import Picture
from licjax.images.samples import convert_samples, depth_notices
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import joined, read_range, size_of

_EXIF = (b"JpgTiffExif->JP2", bytes.fromhex("0537cdab9d0c4431a72afa561f2a113e"))
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC = (bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"), bytes.fromhex("2c4c0100850440b9a03e562148d6dfeb"))
_ENUMERATED = 1
_CMYK_SRGB_GREY_AND_SYCC = (12, 16, 17, 18)


def open_source(file: BinaryIO, findings: Findings) -> Source:
    stream, profile = range(size_of(file)), None
    if read_range(file, range(1)) != b"\xff":
        stream, profile = _unboxed(file, findings)
    siz = read_range(file, stream[40:60])
    if len(siz) < 5:
        raise LicjaxError(CUT_SHORT)
    depths = {depth + 1 for depth in siz[2::3][: int.from_bytes(siz[:2])]}
    # Pillow turns the brightest of deep colour samples black, and leaves shallow ones dark.
    if depths != {8} and not (siz[:2] == b"\0\1" and 8 < max(depths) <= 16):
        raise unsupported("JPEG 2000 files other than of 8 bits, or of up to 16 bits of unsigned grey,")
    image = pillow_image(file, "JPEG2000")
    findings.add_dpi(image.info.get("dpi"))
    image.info["icc_profile"] = profile

    def decode() -> Picture:
        white = 2 ** max(depths) - 1
        picture = convert_samples(image, white=white << 16 - max(depths))
        return dataclasses.replace(picture, notices=depth_notices(white) or picture.notices)

    return source_of(image, decode)


def _unboxed(file: BinaryIO, findings: Findings) -> tuple[range, bytes | None]:
    stream, profile = range(0), None
    for kind, content in boxes(file):
        label = read_range(file, content[:16]) if kind == b"uuid" else None
        if kind == b"jp2c":
            stream = stream or content
        elif kind == b"jp2h":
            colour = next((read_range(file, x) for name, x in boxes(file, content) if name == b"colr"), b"\0")
            if colour[0] != _ENUMERATED:
                profile = colour[3:]
            elif int.from_bytes(colour[3:7]) not in _CMYK_SRGB_GREY_AND_SYCC:
                raise unsupported(f"JPEG 2000 files in colour space {int.from_bytes(colour[3:7])}")
        elif label in _EXIF:
            findings.add_exif(joined(file, content[16:]))
        elif label == _XMP:
            findings.add_xmp(findings.read("XMP", file, content[16:]))
        elif label in _IPTC:
            findings.add_iptc(findings.read("IPTC", file, content[16:]))
    return stream, profile
