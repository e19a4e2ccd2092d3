"""What PNG needs beyond Pillow: checksums, all 16 bits, colour keys, and colour spaces without a profile."""

import dataclasses
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL import Image, ImageFile

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, damaged
from licjax.images.metadata import png_chunks
from licjax.images.metadata.findings import CREDENTIALS, Findings
from licjax.images.picture import Picture
from licjax.images.profile_builder import profile_from_code_points, profile_from_png
from licjax.images.profiles import DAMAGED_PROFILE
from licjax.images.samples import both_bytes, convert_samples, depth_notices, picture_of_deep
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import spliced
from licjax.images.stored import Deep

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_BANDS = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
# The left, top, column step and row step of each pass of an interlaced image.
_ADAM7 = ((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2))
# Deflate expands by at most 1032, so a block inflates to 17 MB at most.
_BLOCK_BYTES = 1 << 14
_COLOUR_SPACE, _NEEDED = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP"), (b"tRNS", b"acTL", b"fcTL", b"fdAT")


def open_source(file: BinaryIO, findings: Findings) -> Source:
    view = spliced(file, _take_out(file, findings))
    image = pillow_image(view, "PNG")
    return source_of(image, lambda: _decode(image, view))


def _take_out(file: BinaryIO, findings: Findings) -> Iterator[tuple[range, bytes]]:
    """Reads the metadata, and yields the chunks that decoding can do without."""
    for kind, length in _walk(file):
        content, is_needed = range(file.tell(), file.tell() + length), kind[:1].isupper() or kind in _NEEDED
        if kind in png_chunks.KINDS:
            png_chunks.read_chunk(file, kind, content, findings)
        elif kind == b"caBX":
            findings.dropped(CREDENTIALS)
        elif kind in _COLOUR_SPACE and not (is_needed := png_chunks.is_sound(file, kind, content)):
            findings.notices[DAMAGED_PROFILE] = None
        if not is_needed:
            yield range(content.start - 8, content.stop + 4), b""


def _decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    file.seek(16)
    width, height, depth, colour_type, interlaced = struct.unpack(">IIBB2xB", file.read(13))
    _verify(file, _filtered_size(width, height, depth * _BANDS[colour_type], interlaced))
    if colour_type == _PALETTE and image.palette is None:
        raise damaged("it has no palette")
    key = image.info.get("transparency")
    if colour_type == _GREY and depth in (2, 4) and isinstance(key, int):
        # Pillow stretches the pixels to 0..255, but not the key.
        white = 2**depth - 1
        image.info["transparency"] = (key & white) * (255 // white)
    if depth == 16 and colour_type != _GREY:
        picture = _decode_16_bits(image, file, colour_type)
    else:
        picture = convert_samples(image)
    if colour_type == _GREY and depth < 8:
        picture = picture.with_notices(*depth_notices(2**depth - 1))
    if code_points := next((file.read(length) for kind, length in _walk(file) if kind == b"cICP"), None):
        profile = profile_from_code_points(code_points[0], code_points[1], grey=picture.pixels.shape[2] == 1)
        return dataclasses.replace(picture, icc_profile=profile)
    return with_stated_colour_space(picture, image)


def with_stated_colour_space(picture: Picture, image: Image.Image) -> Picture:
    """Gives the picture the profile that follows from iCCP, sRGB, or gAMA and cHRM, in that precedence."""
    info = image.info
    if "icc_profile" in info and not info["icc_profile"]:
        return picture.with_notices(DAMAGED_PROFILE) if image.format == "PNG" else picture
    if picture.icc_profile or "srgb" in info:
        return picture
    gamma, chromaticities = info.get("gamma"), info.get("chromaticity")
    try:
        profile = profile_from_png(
            gamma if isinstance(gamma, float) else None,
            chromaticities if isinstance(chromaticities, tuple) else None,
            grey=picture.pixels.shape[2] == 1,
        )
    except ValueError:
        return picture.with_notices(DAMAGED_PROFILE)
    return dataclasses.replace(picture, icc_profile=profile)


def _decode_16_bits(image: ImageFile.ImageFile, file: BinaryIO, colour_type: int) -> Picture:
    """Pillow keeps only high bytes. Told that the samples are little-endian, it keeps the low ones."""
    if colour_type == _GREY_ALPHA:
        # The four bytes of a pixel fit in one RGBA image.
        _load_as(image, "RGBA")
        stored = Deep(np.asarray(image).view(">u2").astype(np.uint16))
    else:
        image.load()
        low = pillow_image(file, "PNG")
        _load_as(low, f"{image.mode};16L")
        stored = both_bytes(image, low)
    picture = picture_of_deep(stored, image.info.get("transparency"))
    return dataclasses.replace(
        picture, icc_profile=image.info.get("icc_profile"), notices=depth_notices(65535)
    )


def _load_as(image: ImageFile.ImageFile, raw_mode: str) -> None:
    image.tile = [tile._replace(args=raw_mode) for tile in image.tile]
    image.load()


def _walk(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yields each chunk's type and length, with the file positioned at its content."""
    end, position = file.seek(0, os.SEEK_END), 8
    while position + 12 <= end:
        file.seek(position)
        length, kind = struct.unpack(">I4s", file.read(8))
        position += length + 12
        if kind == b"IEND" or position > end:
            return
        yield kind, length


def _filtered_size(width: int, height: int, pixel_bits: int, interlaced: int) -> int:
    size = 0
    for left, top, across, down in _ADAM7 if interlaced else ((0, 0, 1, 1),):
        if columns := len(range(left, width, across)):
            size += len(range(top, height, down)) * (1 + (columns * pixel_bits + 7) // 8)
    return size


def _verify(file: BinaryIO, filtered_size: int) -> None:
    """Pillow skips the pixels' checksums, and leaves rows black if their stream ends early."""
    inflater, inflated = zlib.decompressobj(), 0
    for kind, length in _walk(file):
        if kind != b"IDAT":
            continue
        checksum = zlib.crc32(kind)
        for start in range(0, length, _BLOCK_BYTES):
            block = file.read(min(_BLOCK_BYTES, length - start))
            checksum = zlib.crc32(block, checksum)
            if inflated < filtered_size and not inflater.eof:
                inflated += len(inflater.decompress(block))
        if file.read(4) != checksum.to_bytes(4):
            raise damaged("a checksum does not match")
    if inflated < filtered_size:
        raise LicjaxError(CUT_SHORT)
