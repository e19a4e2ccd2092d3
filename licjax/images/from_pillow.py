"""Pictures from a caller's Pillow images.

Pillow copies `info` to every image that it derives from another, so an edited image carries the orientation
of pixels that it may no longer have. `Image.save` then ignores that tag, as it does for other formats.
`Codec.compress` applies it, since `convert` is the usual edit, unless the size shows that it is done.
"""

import contextlib
import dataclasses
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image, ImageFile

from licjax.errors import LicjaxError
from licjax.images import png
from licjax.images.extras import FRAMES_DROPPED
from licjax.images.formats import FORMATS
from licjax.images.limits import check_pixel_limit
from licjax.images.metadata import exif, pillow_info
from licjax.images.metadata.findings import Findings
from licjax.images.picture import LostMetadata, Picture
from licjax.images.profile_builder import adobe_rgb_profile
from licjax.images.reading import finished, one_line_errors, open_source
from licjax.images.samples import convert_samples

_IGNORED = LostMetadata(
    "ignored the orientation that this edited image inherited; ImageOps.exif_transpose applies it"
)
_APPLIED = LostMetadata(
    "applied the orientation that this edited image inherited; ImageOps.exif_transpose removes it"
)


def picture_from_pil(
    image: Image.Image, max_pixels: int, saved_with: Mapping[str, Any] | None = None
) -> Picture:
    """Converts the current frame. `saved_with` are the options of `Image.save`, if that is the caller."""
    with one_line_errors(getattr(image, "filename", None), max_pixels):
        check_pixel_limit(image.height, image.width, max_pixels)
        given, data = saved_with or {}, _content_of(image)
        is_unread = isinstance(image, ImageFile.ImageFile) and bool(image.tile)
        same_pixels, same_info = _compared(image, data, is_unread=is_unread)
        if data and same_pixels and same_info and not ("icc_profile" in given and image.mode == "CMYK"):
            with contextlib.suppress(*([] if is_unread else [LicjaxError])):
                return _from_file(image, data, given, max_pixels, is_unread=is_unread)
        return _from_memory(image, saved_with, is_as_opened=same_pixels)


def _from_file(
    image: Image.Image, data: bytes, given: Mapping[str, Any], max_pixels: int, *, is_unread: bool
) -> Picture:
    """The file knows more than Pillow keeps, such as that its samples had 16 bits."""
    source, findings = open_source(io.BytesIO(data), ".tga", max_pixels)
    orientation = source.orientation or findings.orientation()
    pillow_info.override(findings, given)
    # Pillow turns a TIFF as it loads it, so "upright" then speaks of the result.
    if (stated := _stated_orientation(findings, given)) and not (image.format == "TIFF" and stated == 1):
        source = source._replace(is_upright=source.is_upright and stated == orientation)
        orientation = stated
    picture = source.decode()
    if "icc_profile" in given:
        picture = dataclasses.replace(picture, icc_profile=given["icc_profile"])
    if not is_unread and not vars(image).get("is_animated"):
        picture = dataclasses.replace(
            picture, notices=tuple(x for x in picture.notices if x != FRAMES_DROPPED)
        )
    return finished(picture, findings, orientation, is_upright=source.is_upright)


def _from_memory(image: Image.Image, saved_with: Mapping[str, Any] | None, *, is_as_opened: bool) -> Picture:
    given, samples = saved_with or {}, image
    if "icc_profile" in given:
        samples = image.copy()
        samples.info["icc_profile"] = given["icc_profile"]
    picture = png.with_stated_colour_space(convert_samples(samples), samples)
    # GIF computes this on demand by seeking, which would discard the caller's edits.
    if vars(image).get("is_animated"):
        picture = picture.with_notices(FRAMES_DROPPED)
    findings = pillow_info.findings_of(image)
    if not picture.icc_profile and image.mode == "RGB" and exif.names_adobe_rgb(findings.exif):
        picture = dataclasses.replace(picture, icc_profile=adobe_rgb_profile())

    orientation = findings.orientation()
    is_inherited = orientation == pillow_info.findings_of(pillow_info.as_inherited(image)).orientation()
    is_doubtful = is_inherited and not is_as_opened and orientation > 1
    is_turned = _is_turned(image, findings)
    pillow_info.override(findings, given)
    if stated := _stated_orientation(findings, given):
        orientation = stated
    elif is_doubtful and (saved_with is not None or is_turned):
        picture, orientation = picture.with_notices(*[_IGNORED] * (not is_turned)), 1
    elif is_doubtful and is_turned is None:
        picture = picture.with_notices(_APPLIED)
    # The JPEG XL plugin turns the pixels and keeps the tag, except for a JPEG that was transcoded.
    is_upright = image.format == "JXL" and not getattr(image, "jpeg", False)
    return finished(picture, findings, orientation, is_upright=is_upright)


def _stated_orientation(findings: Findings, given: Mapping[str, Any]) -> int | None:
    return findings.orientation() if "exif" in given and exif.Tag.Orientation in findings.exif.main else None


def _is_turned(image: Image.Image, findings: Findings) -> bool | None:
    """Whether a quarter turn has been made, if its size and the one in its EXIF can tell."""
    tags = findings.exif
    width, height = (
        tags.number(tags.photo, x) or 0 for x in (exif.Tag.ExifImageWidth, exif.Tag.ExifImageHeight)
    )
    if findings.orientation() < 5 or width == height:
        return None
    return {(width, height): False, (height, width): True}.get(image.size)


def _content_of(image: Image.Image) -> bytes | None:
    """The file that an image was opened from, if it can still be had and is of a format that is read."""
    if not isinstance(image, ImageFile.ImageFile):
        return None
    is_open = image.fp is not None and not getattr(image.fp, "closed", False)
    if image.tile and not is_open:
        raise LicjaxError("the image was closed before it was loaded; use it inside its `with` block")
    if image.format not in (*FORMATS, "MPO") or image.tell() != 0:
        return None
    if image.tile and image.fp is not None:
        position = image.fp.tell()
        image.fp.seek(0)
        data = image.fp.read()
        image.fp.seek(position)
        return data
    with contextlib.suppress(OSError):
        if os.path.isfile(image.filename):
            return Path(os.fsdecode(image.filename)).read_bytes()
    return None


def _compared(image: Image.Image, data: bytes | None, *, is_unread: bool) -> tuple[bool, bool]:
    """Whether its pixels are the file's, and whether all else is. Without the file, edits do not show."""
    try:
        fresh = Image.open(
            io.BytesIO(data or b""), formats=["JPEG" if image.format == "MPO" else str(image.format)]
        )
        if not is_unread:
            image.load()
            fresh.load()
    except Exception:
        return isinstance(image, ImageFile.ImageFile), False
    same_pixels = (fresh.size, fresh.mode) == (image.size, image.mode)
    if same_pixels and not is_unread:
        same_pixels = (fresh.tobytes(), fresh.getpalette(None)) == (image.tobytes(), image.getpalette(None))
    same_tags = pillow_info.tags_of(fresh) == pillow_info.tags_of(image)
    return same_pixels or is_unread, same_pixels and same_tags and _plain(fresh.info) == _plain(image.info)


def _plain(info: Mapping[Any, Any]) -> dict[Any, Any]:
    """Without the objects that are equal only to themselves, as HEIC's depth maps are."""
    return {key: value for key, value in info.items() if not isinstance(value, list)}
