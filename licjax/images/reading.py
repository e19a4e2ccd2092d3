"""Reads pictures from files, and turns whatever goes wrong into one line."""

import contextlib
import dataclasses
import errno
import hashlib
import logging
import mmap
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image

from licjax.errors import LicjaxError
from licjax.files import open_for_reading
from licjax.images import heif, jpeg, jpeg_2000, jpeg_xl, png, simple_formats, tiff, webp
from licjax.images.formats import CUT_SHORT, SIGNATURE_BYTES, damaged, identify, unsupported
from licjax.images.limits import MAX_PIXELS, check_pixel_limit, over_limit
from licjax.images.metadata import xmp
from licjax.images.picture import Original, Picture, Shell
from licjax.images.pillow_settings import strict_pillow
from licjax.images.source import Source
from licjax.images.writing import REFILLS, usual_suffix

DIGEST_BYTES = 16
_OPENERS: dict[str, Callable[[bytes], Source]] = {
    "AVIF": heif.open_avif,
    "BMP": simple_formats.open_bmp,
    "GIF": simple_formats.open_gif,
    "HEIF": heif.open_heic,
    "JPEG": jpeg.open_source,
    "JPEG2000": jpeg_2000.open_source,
    "JXL": jpeg_xl.open_source,
    "PNG": png.open_source,
    "PPM": simple_formats.open_pnm,
    "QOI": simple_formats.open_qoi,
    "TGA": simple_formats.open_tga,
    "TIFF": tiff.open_source,
    "WEBP": webp.open_source,
}

for _library in ("imagecodecs", "tifffile"):  # Without a handler, Python prints their remarks on sound files.
    logging.getLogger(_library).addHandler(logging.NullHandler())


def read_picture(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Reads the first frame of an image file, upright and in 8 bits. Safe to call from many threads."""
    with open_for_reading(Path(path)) as file, one_line_errors(path, max_pixels):
        return open_source(content_of(file, Path(path).suffix), Path(path).suffix, max_pixels).picture()


def read_original(data: bytes, suffix: str | None, *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Reads a picture as `read_picture` does, with all the rest of its file. A stream has no suffix."""
    name = identify(data[:SIGNATURE_BYTES], suffix or "")
    with one_line_errors(None, max_pixels):
        source = open_source(data, suffix := usual_suffix(name) if suffix is None else suffix, max_pixels)
        picture, (kept, has_more, _) = source.picture(), source.shell()
    has_more |= source.metadata.within_limit() != source.metadata
    has_more |= xmp.loses_parts(source.metadata.xmp, source.orientation())
    original = Original(digest_of(data), name, suffix, Shell(kept, has_more, source.orientation()))
    fits = name in REFILLS and not picture.lost_inks
    return dataclasses.replace(picture, original=original if fits else original.beside())


def read_size(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> tuple[int, int]:
    """The height and width that `read_picture` would give, without decoding or checking the pixels."""
    with open_for_reading(Path(path)) as file, one_line_errors(path, max_pixels):
        # Of a mapped file, only the pages with headers are read.
        data: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) if file.peek(1) else b""  # type: ignore[attr-defined]
        source = open_source(data, Path(path).suffix, max_pixels)
        is_sideways = not source.is_upright and source.orientation() > 4
        return (source.width, source.height) if is_sideways else (source.height, source.width)


def content_of(file: BinaryIO, suffix: str) -> bytes:
    """Reads a whole file. A pipe may be endless if it is no picture, so the start is checked first."""
    identify(start := file.read(SIGNATURE_BYTES), suffix)
    return start + file.read()


def digest_of(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:DIGEST_BYTES]


def open_source(data: bytes, suffix: str, max_pixels: int) -> Source:
    """Parses the header and checks the size."""
    source = _OPENERS[identify(data[:SIGNATURE_BYTES], suffix)](data)
    check_pixel_limit(source.height, source.width, max_pixels)
    return source


@contextlib.contextmanager
def one_line_errors(name: object, max_pixels: int) -> Iterator[None]:
    """Decoders meet bad input with errors of almost any type, so all of them are caught."""
    try:
        with strict_pillow(max_pixels):
            yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        explained = _explain(error, max_pixels)
        raise LicjaxError(f"{name}: {explained}" if name else str(explained)) from error


def _explain(error: Exception, max_pixels: int) -> LicjaxError:
    cause = str(error).strip().partition("\n")[0].partition(". ")[0][:100] or type(error).__name__
    if isinstance(error, LicjaxError):
        return error
    if isinstance(error, Image.DecompressionBombError) and (pixels := re.search(r"\d+", cause)):
        return over_limit(f"the image has {int(pixels[0]):,} pixels", max_pixels)
    if isinstance(error, MemoryError):
        return LicjaxError("there is not enough memory to read the image; free some, or scale it down")
    if re.search("(?i)truncated|not enough image|(unexpected|premature) end|cannot read full", str(error)):
        return LicjaxError(CUT_SHORT)
    if re.search("(?i)(un|not )supported|not implemented|cannot handle|unknown (pixel|data|.*mode)", cause):
        return unsupported(f"files of this kind ({cause})")
    return damaged(cause)
