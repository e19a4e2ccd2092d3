"""Reads pictures from files."""

import dataclasses
import hashlib
import mmap
from pathlib import Path
from typing import Any, BinaryIO

from licjax.files import open_for_reading
from licjax.images import xmp
from licjax.images.decoding import Source
from licjax.images.formats import SIGNATURE_BYTES, identify, module_for, usual_suffix
from licjax.images.guards import MAX_PIXELS, check_pixel_limit, one_line_errors
from licjax.images.picture import Original, Picture, Shell

DIGEST_BYTES = 16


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
    has_more |= xmp.loses_parts(source.metadata.xmp, source.orientation)
    has_refill = hasattr(module_for(name), "refill")
    takes_pixels = has_refill and not any(x.startswith("converted") for x in picture.notices)  # CMYK or Lab.
    shell = Shell(kept, has_more, source.orientation * takes_pixels) if has_more or has_refill else Shell()
    original = Original(digest_of(data), name, suffix, shell, jpeg=data if name == "JPEG" else b"")
    return dataclasses.replace(picture, original=original)


def read_size(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> tuple[int, int]:
    """Returns the height and width that `read_picture` would give, without decoding the pixels."""
    with open_for_reading(Path(path)) as file, one_line_errors(path, max_pixels):
        # Of a mapped file, only the pages with headers are read.
        data: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) if file.peek(1) else b""  # type: ignore[attr-defined]
        source = open_source(data, Path(path).suffix, max_pixels)
        is_sideways = not source.is_upright and source.orientation > 4
        return (source.width, source.height) if is_sideways else (source.height, source.width)


def content_of(file: BinaryIO, suffix: str) -> bytes:
    """Reads a whole file. A pipe may be endless if it is no picture, so the start is checked first."""
    identify(start := file.read(SIGNATURE_BYTES), suffix)
    return start + file.read()


def digest_of(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:DIGEST_BYTES]


def open_source(data: bytes, suffix: str, max_pixels: int) -> Source:
    """Parses the header and checks the size."""
    name = identify(data[:SIGNATURE_BYTES], suffix)
    source: Source = getattr(module_for(name), f"open_{name.lower()}")(data)
    check_pixel_limit(source.height, source.width, max_pixels)
    return source._replace(orientation=source.orientation or source.metadata.orientation())
