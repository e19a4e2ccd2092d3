"""Reading pictures from files.

Each format's metadata is taken out here, and its decoder sees the file without it. Pillow would load all of
it without a limit, and refuses some files for a fault in it.
"""

import contextlib
import dataclasses
import errno
import functools
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from PIL import Image

from licjax.errors import LicjaxError, naming
from licjax.files import open_for_reading
from licjax.images import bmp, heif, jpeg, jpeg_2000, jpeg_xl, netpbm, plain, png, tiff, webp
from licjax.images.formats import CUT_SHORT, SIGNATURE_BYTES, damaged, identify, unsupported
from licjax.images.limits import MAX_PIXELS, check_pixel_limit, over_limit
from licjax.images.metadata.findings import Findings
from licjax.images.orientation import turn_upright, upright_size
from licjax.images.picture import Picture
from licjax.images.pillow_settings import strict_pillow
from licjax.images.profiles import vet_profile
from licjax.images.source import Source
from licjax.images.splicing import read_range

_OPENERS: dict[str, Callable[[BinaryIO, Findings], Source]] = {
    "AVIF": heif.open_avif,
    "BMP": bmp.open_source,
    "HEIF": heif.open_heic,
    "JPEG": jpeg.open_source,
    "JPEG2000": jpeg_2000.open_source,
    "JXL": jpeg_xl.open_source,
    "PNG": png.open_source,
    "PPM": netpbm.open_source,
    "TIFF": tiff.open_source,
    "WEBP": webp.open_source,
} | {name: functools.partial(plain.open_source, name) for name in ("GIF", "QOI", "TGA")}


def read_picture(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Reads the first frame of an image file, upright and in 8 bits. Safe to call from many threads."""
    with open_for_reading(Path(path)) as file, naming(path):
        return read_stream(seekable(file, Path(path).suffix), path, max_pixels=max_pixels)


def seekable(file: BinaryIO, suffix: str) -> BinaryIO:
    """Of a pipe, its content. That may be endless if it is no picture, so its start is checked first."""
    if file.seekable() and file.tell() == 0:
        return file
    start = file.read(SIGNATURE_BYTES)
    identify(start, suffix)
    return io.BytesIO(start + file.read())


def read_stream(file: BinaryIO, name: Path | str, *, max_pixels: int = MAX_PIXELS) -> Picture:
    """`file` is seekable."""
    with one_line_errors(name, max_pixels):
        source, findings = open_source(file, Path(name).suffix, max_pixels)
        orientation = source.orientation or findings.orientation()
        return finished(source.decode(), findings, orientation, is_upright=source.is_upright)


def read_size(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> tuple[int, int]:
    """The height and width that `read_picture` would give, without decoding or checking the pixels."""
    with open_for_reading(Path(path)) as file, one_line_errors(path, max_pixels):
        source, findings = open_source(seekable(file, Path(path).suffix), Path(path).suffix, max_pixels)
        orientation = 1 if source.is_upright else source.orientation or findings.orientation()
        return upright_size(source.height, source.width, orientation)


def open_source(file: BinaryIO, suffix: str, max_pixels: int) -> tuple[Source, Findings]:
    """Parses the header and checks the size."""
    name, findings = identify(read_range(file, range(SIGNATURE_BYTES)), suffix), Findings()
    if name == "WEBP":
        webp.check_header(file, max_pixels)
    source = _OPENERS[name](file, findings)
    check_pixel_limit(source.height, source.width, max_pixels)
    return source, findings


def finished(picture: Picture, findings: Findings, orientation: int, *, is_upright: bool = False) -> Picture:
    """Upright, with its profile settled and its metadata corrected."""
    picture = turn_upright(vet_profile(picture), 1 if is_upright else orientation)
    metadata = findings.settled(orientation, *picture.pixels.shape[:2])
    return dataclasses.replace(picture, metadata=metadata).with_notices(*findings.notices)


@contextlib.contextmanager
def one_line_errors(name: object, max_pixels: int) -> Iterator[None]:
    """Pillow's parsers meet bad input with errors of almost any type, so all of them are caught."""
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
    if re.search(
        "truncated|not enough image data|unexpected end of file|cannot read full", str(error), re.IGNORECASE
    ):
        return LicjaxError(CUT_SHORT)
    if re.search(
        "unsupported|not implemented|cannot handle|unknown (pixel|data|.*mode)", cause, re.IGNORECASE
    ):
        return unsupported(f"files of this kind ({cause})")
    return damaged(cause)
