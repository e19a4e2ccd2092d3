"""Makes pictures of a caller's arrays and Pillow images.

Pillow copies `info` to every image that it derives from another, so an edited image carries the orientation
of pixels that it may no longer have. That tag is ignored, unless EXIF's size shows that no turn was made.
"""

import contextlib
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageFile

from licjax.errors import LicjaxError
from licjax.images import exif, xmp
from licjax.images.decoding import Source, convert_samples, picture_of
from licjax.images.formats import FORMATS
from licjax.images.guards import FRAMES_DROPPED, MAX_PIXELS, check_pixel_limit, one_line_errors
from licjax.images.metadata import Metadata, as_bytes, valid_dpi
from licjax.images.picture import Picture, Shell
from licjax.images.profiles import adobe_rgb_profile, profile_from_png
from licjax.images.reading import open_source, read_original

_IGNORED = "ignored the orientation that this edited image inherited; ImageOps.exif_transpose applies it"


def as_picture(image: object, *, max_pixels: int = MAX_PIXELS, deep: bool = False) -> Picture:
    """Makes a Picture of a Pillow image, or of a NumPy or JAX array, without changing it.

    An array is uint8, and is [H, W] or [H, W, 1] for grey, [H, W, 2] for grey and alpha, [H, W, 3] for RGB,
    or [H, W, 4] for RGBA. With `deep` it may be uint16. The result may share memory with it.
    """
    if isinstance(image, Picture):
        check_pixel_limit(image.pixels.shape[0], image.pixels.shape[1], max_pixels)
        return image
    if isinstance(image, Image.Image):
        return picture_from_pil(image, max_pixels)
    if isinstance(image, str | os.PathLike):
        raise LicjaxError(f"{image}: this is a path, not an image; open it with PIL.Image.open")
    if not hasattr(image, "__array__"):
        raise LicjaxError(f"{type(image).__name__} is not an image; pass a uint8 array or a PIL image")
    array = np.asarray(image)
    shape, dtype = list(array.shape), array.dtype
    if dtype != np.uint8 and not (deep and dtype in ("<u2", ">u2")):
        for_floats = "for values in [0, 1], pass (image.clip(0, 1) * 255).round().astype('uint8')"
        remedy = for_floats if "float" in dtype.name else "scale it to 0..255 and cast it to uint8"
        raise LicjaxError(f"the array is {dtype}, not uint8; {remedy}")
    if array.ndim == 4:
        raise LicjaxError(f"shape {shape} looks like a batch; pass one [height, width, channels] image")
    if array.ndim == 3 and shape[2] > 4 and 1 <= shape[0] <= 4:
        raise LicjaxError(f"shape {shape} looks channels-first; pass image.transpose(1, 2, 0)")
    if array.ndim not in (2, 3) or (array.ndim == 3 and not 1 <= shape[2] <= 4):
        raise LicjaxError(f"shape {shape} is not an image; pass [height, width] or [height, width, 1 to 4]")
    check_pixel_limit(shape[0], shape[1], max_pixels)
    return picture_of(array, 255 if dtype == np.uint8 else 65535)


def picture_from_pil(image: Image.Image, max_pixels: int, **given: Any) -> Picture:
    """Converts the current frame. An `exif`, `xmp`, `dpi` or `icc_profile` replaces the image's own."""
    with one_line_errors(name := getattr(image, "filename", ""), max_pixels):
        check_pixel_limit(image.height, image.width, max_pixels)
        data, suffix = _file_of(image), Path(os.fsdecode(name)).suffix if name else None
        suffix = ".tga" if image.format == "TGA" else suffix  # It has no signature.
        has_its_pixels, is_unedited = _compare_with_file(image, data)
        if is_unedited and not given:
            # Pixels that Pillow has loaded are taken even from a file that licjax would refuse.
            with contextlib.suppress(*[LicjaxError] * (not getattr(image, "tile", None))):
                return read_original(data, suffix, max_pixels=max_pixels)
        if is_unedited and given and image.mode != "CMYK":  # The file may have more bits than Pillow keeps.
            source = open_source(data, suffix or "", max_pixels)
            if "icc_profile" in given:
                picture = source.decode().with_profile(given["icc_profile"])
                source = source._replace(decode=lambda: picture)
        else:
            source = _source_of(image, (image.info | given).get("icc_profile"), has_its_pixels)
        found = _overridden(source.metadata, given)
        stated = exif.Tag.Orientation in exif.parse(found.exif).main and found.orientation()
        # Pillow turns a TIFF as it loads it, so "upright" then speaks of the result.
        if stated and "exif" in given and (image.format, stated) != ("TIFF", 1):
            is_upright = source.is_upright and stated == source.orientation
            source = source._replace(orientation=stated, is_upright=is_upright)
        return source._replace(metadata=found).picture()


def _source_of(image: Image.Image, profile: bytes | None, has_its_pixels: bool) -> Source:
    """Takes pixels and metadata as they are in memory. `has_its_pixels` says that no pixel was edited."""
    samples, info = image.copy(), dict(image.info)
    samples.format, samples.info["icc_profile"] = image.format, profile
    # GIF computes `is_animated` on demand by seeking, which would discard the caller's edits.
    picture = convert_samples(samples).with_notices(vars(image).get("is_animated") and FRAMES_DROPPED)
    if _tags_of(image) != _tags_of(image, with_edits=False):
        info["exif"] = image.getexif().tobytes()
    # Pillow makes these up for a TIFF, and for a JPEG with EXIF, that state none.
    if info.get("dpi") in [(1, 1)] + [(72, 72)] * ("exif" in info and info.get("jfif_unit") not in (1, 2)):
        del info["dpi"]
    found, is_grey = Metadata.of_info(info), picture.pixels.shape[2] == 1
    with contextlib.suppress(ValueError, TypeError, RuntimeError):
        picture = picture.with_profile(picture.icc_profile or profile_from_png(info, grey=is_grey))
    if not picture.icc_profile and image.mode == "RGB" and exif.names_adobe_rgb(found.exif):
        picture = picture.with_profile(adobe_rgb_profile())
    tags, orientation = exif.parse(found.exif), found.orientation()
    if not has_its_pixels and orientation == Metadata.of_info(image.info).orientation():
        size = tuple(tags.number(tags.below(tags.main.get(exif.PHOTO)).get(x)) for x in exif.SIZE)
        can_tell = orientation > 4 and image.width != image.height and image.size in (size, size[::-1])
        picture = picture.with_notices(orientation > 1 and not can_tell and _IGNORED)
        orientation = orientation if can_tell and image.size == size else 0
    # The JPEG XL plugin turns the pixels and keeps the tag, except for a JPEG that was transcoded.
    is_upright = image.format == "JXL" and not vars(image).get("jpeg")
    return Source(image.height, image.width, lambda: picture, found, Shell, orientation, is_upright)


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
    return found._replace(exif=tags, xmp=packet, dpi=dpi)


def _file_of(image: Image.Image) -> bytes:
    """Reads the file that an image was opened from, if it can still be had and its format is known."""
    if not isinstance(image, ImageFile.ImageFile):
        return b""
    if image.tile and (image.fp is None or getattr(image.fp, "closed", False)):
        raise LicjaxError("the image was closed before it was loaded; use it inside its `with` block")
    if image.format in (*FORMATS, "MPO") and image.tell() == 0:
        if image.tile and image.fp is not None:  # Pillow seeks for itself before it loads.
            image.fp.seek(0)
            return image.fp.read()
        with contextlib.suppress(OSError):
            return Path(os.fsdecode(image.filename)).read_bytes() if os.path.isfile(image.filename) else b""
    return b""


def _compare_with_file(image: Image.Image, data: bytes) -> tuple[bool, bool]:
    """Tells whether its pixels are the file's, and whether all of it is. Without the file, no edit shows."""
    is_unread = bool(getattr(image, "tile", None))

    def view(x: Image.Image) -> tuple[object, object]:
        pixels = None if is_unread else (x.tobytes(), x.getpalette(None))
        # Lists hold objects that are equal only to themselves, as HEIC's depth maps are.
        info = {key: value for key, value in x.info.items() if not isinstance(value, list)}
        return (x.size, x.mode, pixels), (info, _tags_of(x))

    try:
        fresh = view(Image.open(io.BytesIO(data), formats=[str(image.format).replace("MPO", "JPEG")]))
    except Exception:
        return isinstance(image, ImageFile.ImageFile), False
    return is_unread or fresh[0] == view(image)[0], fresh == view(image)


def _tags_of(image: Image.Image, *, with_edits: bool = True) -> str | None:
    """Describes the image's EXIF for comparing, with or without what was changed through `getexif`."""
    # Asking an image that has not been asked yet would fix its answer before a PNG's late EXIF is read.
    if not with_edits or (vars(image).get("_exif") is None and image.format != "TIFF"):
        image, info = Image.new("1", (1, 1)), image.info
        image.info = dict(info)
    with contextlib.suppress(Exception):  # Pillow raises errors of many types on malformed EXIF.
        tags = image.getexif()
        below = [dict(tags.get_ifd(link)) for link in (exif.PHOTO, exif.PLACE) if link in tags]
        return repr([sorted(directory.items()) for directory in (tags, *below)])
    return None
