"""What an image holds besides its first frame's pixels.

Pillow raises errors of many types on malformed metadata. None of them is a reason to refuse the pixels.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

from PIL import ExifTags, Image

from licjax.images.picture import Loss, LostMetadata
from licjax.images.profile_builder import adobe_rgb_profile

FRAMES_DROPPED = Loss("kept one frame and dropped the others")

_Tag = ExifTags.Base
# The tags of a TIFF file that describe the photo, as opposed to the layout of its pixels.
_DESCRIPTIVE_TAGS = {
    _Tag.ImageDescription, _Tag.Make, _Tag.Model, _Tag.DateTime, _Tag.Artist, _Tag.Copyright,
    _Tag.ExifOffset, _Tag.GPSInfo,
}  # fmt: skip
_EMPTY_EXIF_BYTES = 20
_GEOTIFF_KEYS = 34735
_UNCALIBRATED = 0xFFFF


def read_exif(image: Image.Image) -> Mapping[int, Any]:
    """The EXIF tags that the header gives, or none if they cannot be parsed."""
    # In AVIF the container alone sets the orientation, but without EXIF Pillow would take it from XMP.
    if image.format == "AVIF" and "exif" not in image.info:
        return {}
    try:
        # PNG's override of this method decodes the whole image.
        return dict(Image.Image.getexif(image))
    except Exception:
        return {}


def profile_named_by_exif(image: Image.Image) -> bytes | None:
    """Cameras that are set to Adobe RGB embed no profile, and say so only in EXIF."""
    with contextlib.suppress(Exception):
        if image.mode == "RGB" and _Tag.ExifOffset in read_exif(image):
            exif = Image.Image.getexif(image)
            uncalibrated = exif.get_ifd(ExifTags.IFD.Exif).get(_Tag.ColorSpace) == _UNCALIBRATED
            if (
                uncalibrated
                and exif.get_ifd(ExifTags.IFD.Interop).get(ExifTags.Interop.InteropIndex) == "R03"
            ):
                return adobe_rgb_profile()
    return None


def metadata_notices(image: Image.Image) -> tuple[str, ...]:
    """Names the metadata that a Picture does not carry."""
    info, tags = image.info, set(getattr(image, "tag_v2", None) or read_exif(image))
    if image.format == "TIFF":
        has_exif = bool(tags & _DESCRIPTIVE_TAGS)
    else:
        unreadable = not tags and len(info.get("exif") or b"") > _EMPTY_EXIF_BYTES
        has_exif = unreadable or bool(tags - {_Tag.Orientation})
    present = {
        "EXIF": has_exif,
        "XMP": info.get("xmp") or info.get("XML:com.adobe.xmp"),
        "IPTC": info.get("photoshop") or _Tag.IPTCNAA in tags,
        "GeoTIFF": _GEOTIFF_KEYS in tags,
        "text": info.get("comment") or (image.format == "PNG" and _has_png_text(info)),
    }
    names = [name for name, found in present.items() if found]
    return (LostMetadata(f"dropped metadata: {', '.join(names)}"),) if names else ()


def frame_notices(image: Image.Image) -> tuple[str, ...]:
    try:
        several = getattr(image, "is_animated", False)
    except Exception:
        several = True
    return (FRAMES_DROPPED,) if several else ()


def _has_png_text(info: Mapping[Any, object]) -> bool:
    return any(isinstance(value, str) and key != "XML:com.adobe.xmp" for key, value in info.items())
