"""Reading pictures from files and from Pillow images."""

import contextlib
import dataclasses
import errno
import importlib
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from PIL import Image, ImageFile

from licjax.errors import LicjaxError
from licjax.files import open_for_reading
from licjax.images import avif, bmp, jpeg, netpbm, png, tiff, webp
from licjax.images.formats import CUT_SHORT, SIGNATURE_BYTES, damaged, identify
from licjax.images.limits import MAX_PIXELS, check_pixel_limit, over_limit
from licjax.images.metadata import FRAMES_DROPPED, frame_notices, metadata_notices, profile_named_by_exif
from licjax.images.orientation import read_orientation, turn_upright, upright_size
from licjax.images.picture import Picture
from licjax.images.pillow_settings import strict_pillow
from licjax.images.profiles import vet_profile
from licjax.images.samples import convert_samples

_DECODERS: dict[str | None, Callable[[ImageFile.ImageFile, BinaryIO], Picture]] = {
    "AVIF": avif.decode,
    "BMP": bmp.decode,
    "JPEG": jpeg.decode,
    "MPO": jpeg.decode,
    "PNG": png.decode,
    "PPM": netpbm.decode,
    "TIFF": tiff.decode,
}


def read_picture(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> Picture:
    """Reads the first frame of an image file, upright and in 8 bits. Safe to call from many threads."""
    with _reading(Path(path), max_pixels) as file:
        return _decode(_open(file, Path(path).suffix, max_pixels), file)


def read_size(path: Path | str, *, max_pixels: int = MAX_PIXELS) -> tuple[int, int]:
    """The height and width that `read_picture` would give, without decoding or checking the pixels."""
    with _reading(Path(path), max_pixels) as file:
        image = _open(file, Path(path).suffix, max_pixels)
        height, width = tiff.stored_size(image) if image.format == "TIFF" else (image.height, image.width)
        return upright_size(height, width, read_orientation(image))


def picture_from_pil(image: Image.Image, max_pixels: int) -> Picture:
    """Converts the current frame of a caller's image."""
    with _one_line_errors(getattr(image, "filename", None), max_pixels), strict_pillow(max_pixels):
        check_pixel_limit(image.height, image.width, max_pixels)
        if isinstance(image, ImageFile.ImageFile) and image.tile and (copy := _reopen(image, max_pixels)):
            return _decode(*copy)
        picture = png.with_stated_colour_space(convert_samples(image), image)
        # GIF computes this on demand by seeking, which would discard the caller's edits.
        if vars(image).get("is_animated"):
            picture = picture.with_notices(FRAMES_DROPPED)
        return turn_upright(_with_metadata(picture, image), read_orientation(image))


@contextlib.contextmanager
def _reading(path: Path, max_pixels: int) -> Iterator[BinaryIO]:
    with open_for_reading(path) as file, _one_line_errors(path, max_pixels), strict_pillow(max_pixels):
        yield file if file.seekable() else io.BytesIO(file.read())


def _open(file: BinaryIO, suffix: str, max_pixels: int) -> ImageFile.ImageFile:
    """Parses the header and checks the size."""
    kind = identify(file.read(SIGNATURE_BYTES), suffix)
    # Left to find the plugin by itself, Pillow imports all of them.
    importlib.import_module(f"PIL.{kind.plugin}")
    if kind.name == "WEBP":
        webp.check_header(file, max_pixels)
    elif kind.name == "TIFF":
        tiff.check_kind(file)
    try:
        image = Image.open(file, formats=[kind.name])
    except Image.UnidentifiedImageError:
        raise LicjaxError(
            f"this {kind.name} file is damaged or of a kind that is not supported; "
            "copy it again, or export it as PNG"
        ) from None
    check_pixel_limit(image.height, image.width, max_pixels)
    if kind.name == "PNG" and "exif" not in image.info and (exif := png.find_chunk(file, b"eXIf")):
        image.info["exif"] = exif
    return image


def _decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    # Taken before decoding can bring more metadata to light, so that `read_size` agrees. A TIFF is
    # turned by its decoder.
    orientation = 1 if image.format == "TIFF" else read_orientation(image)
    decoder = _DECODERS.get(image.format)
    picture = _with_metadata(decoder(image, file) if decoder else convert_samples(image), image)
    picture = picture.with_notices(*frame_notices(image))
    # Frees Pillow's copy of the pixels before turning makes another.
    image.close()
    return turn_upright(picture, orientation)


def _with_metadata(picture: Picture, image: Image.Image) -> Picture:
    """Settles the profile, and says what is left behind."""
    if not picture.icc_profile and image.format in ("JPEG", "MPO", None):
        picture = dataclasses.replace(picture, icc_profile=profile_named_by_exif(image))
    return vet_profile(picture).with_notices(*metadata_notices(image))


def _reopen(image: ImageFile.ImageFile, max_pixels: int) -> tuple[ImageFile.ImageFile, BinaryIO] | None:
    """A private copy of an image that is just as `Image.open` left it, so that it is read as its file is."""
    if image.fp is None or getattr(image.fp, "closed", False):
        raise LicjaxError("the image was closed before it was loaded; use it inside its `with` block")
    if image.format not in (*_DECODERS, "GIF") or image.tell() != 0:
        return None
    position = image.fp.tell()
    image.fp.seek(0)
    file = io.BytesIO(image.fp.read())
    image.fp.seek(position)
    copy = _open(file, "", max_pixels)
    edited = (copy.size, copy.mode, copy.info) != (image.size, image.mode, image.info)
    return None if edited or read_orientation(copy) != read_orientation(image) else (copy, file)


@contextlib.contextmanager
def _one_line_errors(name: object, max_pixels: int) -> Iterator[None]:
    """Pillow's parsers meet bad input with errors of almost any type, so all of them are caught."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        explained = _explain(error, max_pixels)
        raise LicjaxError(f"{name}: {explained}" if name else str(explained)) from error


def _explain(error: Exception, max_pixels: int) -> LicjaxError:
    if isinstance(error, LicjaxError):
        return error
    if isinstance(error, Image.DecompressionBombError) and (pixels := re.search(r"\d+", str(error))):
        return over_limit(f"the image has {int(pixels[0]):,} pixels", max_pixels)
    if isinstance(error, MemoryError):
        return LicjaxError("there is not enough memory to read the image; free some, or scale it down")
    if re.search("truncated|not enough image data", str(error), re.IGNORECASE):
        return LicjaxError(CUT_SHORT)
    return damaged(str(error)[:100] or type(error).__name__)
