"""Reads BMP, GIF, PNM, QOI and TGA files, whose pixels lie in one stretch behind a header."""

import contextlib
import re
import struct
from typing import Any

import numpy as np
from PIL import ImagePalette

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, damaged, unsupported
from licjax.images.metadata.record import Metadata
from licjax.images.picture import FRAMES_DROPPED, Picture, Shell
from licjax.images.samples import picture_of
from licjax.images.source import Source, blanked, first_frame, pillow_image


def _source(data: bytes, image: Any, end: int, comment: bytes = b"", *, has_more: bool = False) -> Source:
    """`end` is where the pixels end. No viewer turns these formats."""
    start, metadata = image.tile[0].offset, Metadata.of_info(image.info | {"comment": comment})

    def shell() -> Shell:
        more = has_more or comment or data[end:].strip(b"\0\n\r ")
        return Shell(blanked(data, [slice(start, end)]), bool(more))

    return Source(image.height, image.width, lambda: first_frame(image), metadata, shell, own_orientation=1)


def open_bmp(data: bytes) -> Source:
    image = pillow_image(data, "BMP")
    header = data[:134].ljust(134, b"\0")
    end, size, depth, space, start, length = struct.unpack("<2xI8xI10xH40x4s52xII", header)
    if size >= 40 and depth != {"1": 1, "L": 8}.get(image.mode, depth):
        # Pillow takes a palette of greys for no palette, whatever the depth. It is shown one with a red.
        greys = bytes([0, 255]) if image.mode == "1" else bytes(range(256))
        image = pillow_image(data[: 14 + size] + b"\0\0\1" + data[17 + size :], "BMP")
        image.palette = ImagePalette.raw("RGB", bytes(grey for grey in greys[: 2**depth] for _ in "RGB"))
    if size == 124 and space == b"DEBM":
        image.info["icc_profile"], end = data[14 + start : 14 + start + length], 14 + start
    end = end if end > image.tile[0].offset else len(data)
    if (tile := image.tile[0]).codec_name == "raw" and isinstance(tile.args, tuple):
        end = tile.offset + tile.args[1] * image.height  # The header's size may count a trailer too.
    is_closed = image.info.get("compression") in (1, 2) and data[-8:].rstrip(b"\0").endswith(b"\0\1")

    def decode() -> Picture:
        with contextlib.suppress(*[ValueError] * is_closed):
            return first_frame(image)
        raise unsupported("BMP files whose runs leave pixels out")

    return _source(data, image, end, has_more="icc_profile" in image.info)._replace(decode=decode)


def open_gif(data: bytes) -> Source:
    image = pillow_image(data, "GIF")
    end = image.tile[0].offset
    while end < len(data) and data[end]:
        end += data[end] + 1
    if data[end : end + 3] == b"\0;" or pillow_image(data, "GIF").is_animated:  # type: ignore[attr-defined]
        end = len(data)
    has_more = bool(re.search(rb"\x21(\xff\x0b(?!NETSCAPE)|\x01\x0c)", data[: image.tile[0].offset]))
    source = _source(data, image, end, image.info.get("comment", b""), has_more=has_more)
    packet = re.search(rb"XMP DataXMP([^\0\x01]*)", data)
    return source._replace(metadata=Metadata(xmp=packet[1] if packet else b"", text=source.metadata.text))


def open_qoi(data: bytes) -> Source:
    return _source(data, pillow_image(data, "QOI"), data.find(bytes(7) + b"\1", 14) % len(data) + 8)


def open_tga(data: bytes) -> Source:
    image = pillow_image(data, "TGA")
    areas = struct.unpack("<II", data[-26:-18]) if data[-18:] == b"TRUEVISION-XFILE.\0" else ()
    comment = image.info.get("id_section", b"").strip(b"\0 ")
    return _source(data, image, min([len(data), *filter(None, areas)]), comment)


def open_pnm(data: bytes) -> Source:
    """Pillow would cut deep colour to 8 bits, and scale other maxima one sample at a time in Python."""
    image = pillow_image(data, "PPM")
    start, shape = image.tile[0].offset, (image.height, image.width, len(image.getbands()))
    magic, *_, last = re.sub(rb"#[^\r\n]*[\r\n]", b"", data[:start]).split()
    white, is_text = 1 if image.mode == "1" else int(last), magic < b"P4"
    row_bytes = -(-shape[1] // 8) if image.mode == "1" else shape[1] * shape[2] * (1 + (white > 255))
    end = len(data) if is_text else start + shape[0] * row_bytes
    frames = [FRAMES_DROPPED] * bool(
        re.search(rb"P[1-6]\s", data[start:] if is_text else data[end : end + 8])
    )

    def decode() -> Picture:
        if image.mode == "1":
            return first_frame(image).with_notices(*frames)
        if is_text:
            samples = np.array(re.sub(rb"#[^\r\n]*", b"", data[start:]).split()[: np.prod(shape)], np.uint32)
        else:
            samples = np.frombuffer(data[start:end], ">u2" if white > 255 else "u1")
        if samples.size < np.prod(shape):
            raise LicjaxError(CUT_SHORT)
        if samples.max() > white:
            raise damaged(f"a sample is above the stated maximum of {white}")
        return picture_of(samples.reshape(shape), white).with_notices(*frames)

    comment = b"\n".join(re.findall(rb"# ?([^\r\n]*)", data[:start]))
    return _source(data, image, len(data) if frames else end, comment)._replace(decode=decode)
