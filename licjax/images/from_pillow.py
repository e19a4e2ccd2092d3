"""Makes pictures of a caller's Pillow images.

Pillow copies `info` to every image that it derives from another, so an edited image carries the orientation
of pixels that it may no longer have. That tag is ignored, unless EXIF's size shows that no turn was made.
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
from licjax.images.formats import FORMATS
from licjax.images.limits import check_pixel_limit
from licjax.images.metadata import exif, xmp
from licjax.images.metadata.record import Metadata, as_bytes, valid_dpi
from licjax.images.picture import FRAMES_DROPPED, Picture
from licjax.images.profile_builder import adobe_rgb_profile, profile_in
from licjax.images.reading import one_line_errors, open_source, read_original
from licjax.images.samples import convert_samples
from licjax.images.source import finished

_IGNORED = "ignored the orientation that this edited image inherited; ImageOps.exif_transpose applies it"


def picture_from_pil(image: Image.Image, max_pixels: int, **given: Any) -> Picture:
    """Converts the current frame. An `exif`, `xmp`, `dpi` or `icc_profile` replaces the image's own."""
    with one_line_errors(name := getattr(image, "filename", ""), max_pixels):
        check_pixel_limit(image.height, image.width, max_pixels)
        data, suffix = _content_of(image), Path(os.fsdecode(name)).suffix if name else None
        suffix = ".tga" if image.format == "TGA" else suffix  # It has no signature.
        same_pixels, same_info = _compared(image, data)
        if data and same_info and not given:
            # Pixels that Pillow has loaded are taken even from a file that licjax would refuse.
            with contextlib.suppress(*[LicjaxError] * (not getattr(image, "tile", None))):
                return read_original(data, suffix, max_pixels=max_pixels)
        if data and same_info and given and image.mode != "CMYK":
            # The file may have more bits than Pillow keeps.
            source = open_source(data, suffix or "", max_pixels)
            picture, found, is_upright = source.decode(), source.metadata, source.is_upright
            picture = dataclasses.replace(picture, icc_profile=given.get("icc_profile", picture.icc_profile))
            orientation: int | None = source.orientation()
        else:
            picture, found = _from_memory(image, given.get("icc_profile", image.info.get("icc_profile")))
            orientation, notices = (found.orientation(), []) if same_pixels else _after_edit(image, found)
            picture = picture.with_notices(*notices)
            # The JPEG XL plugin turns the pixels and keeps the tag, except for a JPEG that was transcoded.
            is_upright = image.format == "JXL" and not vars(image).get("jpeg")
        found = _overridden(found, given)
        stated = exif.Tag.Orientation in exif.parse(found.exif).main and found.orientation()
        # Pillow turns a TIFF as it loads it, so "upright" then speaks of the result.
        if stated and "exif" in given and (image.format, stated) != ("TIFF", 1):
            is_upright, orientation = is_upright and stated == orientation, stated
        return finished(picture, found, orientation, is_upright=is_upright)


def _from_memory(image: Image.Image, profile: bytes | None) -> tuple[Picture, Metadata]:
    samples, info = image.copy(), dict(image.info)
    samples.format, samples.info["icc_profile"] = image.format, profile
    # GIF computes `is_animated` on demand by seeking, which would discard the caller's edits.
    picture = convert_samples(samples).with_notices(*[FRAMES_DROPPED] * bool(vars(image).get("is_animated")))
    if _tags_of(image) != _tags_of(_as_inherited(image)):
        info["exif"] = image.getexif().tobytes()
    # Pillow makes these up for a TIFF, and for a JPEG with EXIF, that state none.
    if info.get("dpi") in [(1, 1)] + [(72, 72)] * ("exif" in info and info.get("jfif_unit") not in (1, 2)):
        del info["dpi"]
    found, profile = Metadata.of_info(info), picture.icc_profile
    with contextlib.suppress(ValueError, TypeError):
        profile = profile or profile_in(info, grey=picture.pixels.shape[2] == 1)
    if not profile and image.mode == "RGB" and exif.names_adobe_rgb(found.exif):
        profile = adobe_rgb_profile()
    return dataclasses.replace(picture, icc_profile=profile), found


def _after_edit(image: Image.Image, found: Metadata) -> tuple[int | None, list[str]]:
    """The orientation of an edited image, if it is known, and any notice."""
    tags, orientation = exif.parse(found.exif), found.orientation()
    size = tuple(tags.number(tags.below(tags.main.get(exif.PHOTO)).get(x)) for x in (0xA002, 0xA003))
    can_tell = orientation > 4 and image.width != image.height and image.size in (size, size[::-1])
    if (can_tell and image.size == size) or orientation != Metadata.of_info(image.info).orientation():
        return orientation, []
    return None, [_IGNORED] * (orientation > 1 and not can_tell)


def _overridden(found: Metadata, given: Mapping[str, Any]) -> Metadata:
    """Applies the `exif`, `xmp` and `dpi` of a call to `save`. An empty one removes its kind."""
    for name, kinds in (("exif", bytes | Image.Exif), ("xmp", bytes | str)):
        if given.get(name) and not isinstance(given[name], kinds):
            raise LicjaxError(f"{name} is a {type(given[name]).__name__}; give bytes")
    tags, packet = given.get("exif", found.exif), as_bytes(given.get("xmp", found.xmp))
    tags = tags.tobytes() if isinstance(tags, Image.Exif) else as_bytes(tags)
    if not (dpi := valid_dpi(given.get("dpi", found.dpi))) and given.get("dpi"):
        raise LicjaxError(f"dpi is {given['dpi']!r}; give a pair of positive numbers, such as (300, 300)")
    if "dpi" in given and (stated := exif.parse(tags)).main:
        stated.main = {tag: field for tag, field in stated.main.items() if tag not in exif.RESOLUTION}
        tags = exif.with_dpi(stated.with_main(), dpi)
    packet = xmp.without(packet, rb"tiff:[XY]?Resolution\w*") if "dpi" in given else packet
    return dataclasses.replace(found, exif=tags, xmp=packet, dpi=dpi)


def _content_of(image: Image.Image) -> bytes | None:
    """The file that an image was opened from, if it can still be had and is of a format that is read."""
    if not isinstance(image, ImageFile.ImageFile):
        return None
    if image.tile and (image.fp is None or getattr(image.fp, "closed", False)):
        raise LicjaxError("the image was closed before it was loaded; use it inside its `with` block")
    if image.format not in (*FORMATS, "MPO") or image.tell() != 0:
        return None
    if image.tile and image.fp is not None:  # Pillow seeks for itself before it loads.
        image.fp.seek(0)
        return image.fp.read()
    with contextlib.suppress(OSError):
        return Path(os.fsdecode(image.filename)).read_bytes() if os.path.isfile(image.filename) else None
    return None


def _compared(image: Image.Image, data: bytes | None) -> tuple[bool, bool]:
    """Tells whether its pixels are the file's, and whether all of it is. Without the file, no edit shows."""
    is_unread = bool(getattr(image, "tile", None))

    def view(x: Image.Image) -> tuple[object, object]:
        pixels = None if is_unread else (x.tobytes(), x.getpalette(None))
        # Lists hold objects that are equal only to themselves, as HEIC's depth maps are.
        info = {key: value for key, value in x.info.items() if not isinstance(value, list)}
        return (x.size, x.mode, pixels), (info, _tags_of(x))

    try:
        fresh = view(Image.open(io.BytesIO(data or b""), formats=[str(image.format).replace("MPO", "JPEG")]))
    except Exception:
        return isinstance(image, ImageFile.ImageFile), False
    return is_unread or fresh[0] == view(image)[0], fresh == view(image)


def _tags_of(image: Image.Image) -> str | None:
    """What `getexif` gives, with any edits, in a form that can be compared."""
    with contextlib.suppress(Exception):  # Pillow raises errors of many types on malformed EXIF.
        # Asking an image that has not been asked yet would fix its answer before a PNG's late EXIF is read.
        is_asked = vars(image).get("_exif") is not None or image.format == "TIFF"
        tags = (image if is_asked else _as_inherited(image)).getexif()
        below = [dict(tags.get_ifd(link)) for link in (exif.PHOTO, exif.PLACE) if link in tags]
        return repr([sorted(directory.items()) for directory in (tags, *below)])
    return None


def _as_inherited(image: Image.Image) -> Image.Image:
    """An image with the same `info`, but without what was changed through `getexif`."""
    bare = Image.new("1", (1, 1))
    bare.info = dict(image.info)
    return bare
