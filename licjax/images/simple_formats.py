"""Reads BMP, GIF, PNM, QOI and TGA files, whose pixels lie in one stretch behind a header."""

import contextlib
import re
import struct
from typing import Any

import numpy as np
from PIL import ImagePalette

from licjax.images.decoding import Source, blanked, first_frame, needed_length, picture_of, pillow_image
from licjax.images.guards import FRAMES_DROPPED, cut_short, damaged, unsupported
from licjax.images.metadata import Metadata
from licjax.images.picture import Picture, Shell


def _source(data: bytes, image: Any, end: int | None, comment: bytes = b"", has_more: bool = False) -> Source:
    """Describes a file whose pixels stop at `end`, or at None if unknown. No viewer turns these formats."""
    start, metadata = image.tile[0].offset, Metadata.of_info(image.info | {"comment": comment})

    def shell() -> Shell:
        stop = end or needed_length(data, lambda cut: pillow_image(cut, image.format).load())
        more = has_more or comment or data[stop:].strip(b"\0\n\r ")
        return Shell(blanked(data, [slice(start, stop)]), bool(more))

    return Source(image.height, image.width, lambda: first_frame(image), metadata, shell, orientation=1)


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
    if data[end : end + 3] == b"\0;" or pillow_image(data, "GIF").is_animated:
        end = len(data)
    has_more = bool(re.search(rb"\x21(\xff\x0b(?!NETSCAPE)|\x01\x0c)", data[: image.tile[0].offset]))
    source = _source(data, image, end, image.info.get("comment", b""), has_more=has_more)
    packet = re.search(rb"XMP DataXMP([^\0\x01]*)", data)
    return source._replace(metadata=source.metadata._replace(xmp=packet[1] if packet else b""))


def open_qoi(data: bytes) -> Source:
    return _source(data, pillow_image(data, "QOI"), data.find(bytes(7) + b"\1", 14) % len(data) + 8)


def open_tga(data: bytes) -> Source:
    image = pillow_image(data, "TGA")
    # A footer that points at no further areas says nothing.
    kept = data[:-26] if data[-26:] == bytes(8) + b"TRUEVISION-XFILE.\0" else data
    return _source(kept, image, None, image.info.get("id_section", b"").strip(b"\0 "))


def open_ppm(data: bytes) -> Source:
    """Reads the samples itself, as Pillow cuts deep colour to 8 bits and scales other maxima slowly."""
    image = pillow_image(data, "PPM")
    start, shape = image.tile[0].offset, (image.height, image.width, len(image.getbands()))
    magic, *_, last = re.sub(rb"#[^\r\n]*[\r\n]", b"", data[:start]).split()
    white, is_text = 1 if image.mode == "1" else int(last), magic < b"P4"
    row_bytes = -(-shape[1] // 8) if image.mode == "1" else shape[1] * shape[2] * (1 + (white > 255))
    end = re.compile(rb"[\d\s]*").match(data, start).end() if is_text else start + shape[0] * row_bytes  # type: ignore[union-attr]
    frames = re.search(rb"P[1-6]\s", data[end : None if is_text else end + 8]) and FRAMES_DROPPED

    def decode() -> Picture:
        if image.mode == "1":
            return first_frame(image).with_notices(frames)
        if is_text:
            samples = np.array(re.sub(rb"#[^\r\n]*", b"", data[start:]).split()[: np.prod(shape)], np.uint32)
        else:
            samples = np.frombuffer(data[start:end], ">u2" if white > 255 else "u1")
        if samples.size < np.prod(shape):
            raise cut_short()
        if samples.max() > white:
            raise damaged(f"a sample is above the stated maximum of {white}")
        return picture_of(samples.reshape(shape), white).with_notices(frames)

    comment = b"\n".join(re.findall(rb"# ?([^\r\n]*)", data[:start]))
    return _source(data, image, len(data) if frames else end, comment)._replace(decode=decode)
