"""Encoding pictures in ordinary image formats."""

import dataclasses
import io
from typing import Any

from PIL import PngImagePlugin

from licjax.errors import LicjaxError
from licjax.images.picture import Picture
from licjax.images.profile_builder import png_chunks_of
from licjax.images.profiles import convert_to_srgb


@dataclasses.dataclass(frozen=True)
class _Output:
    name: str
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    holds_alpha: bool = False
    # The channel counts for which a profile can be stored. WebP and AVIF store grey as colour.
    profile_channels: tuple[int, ...] = ()
    max_side: int = 2**31 - 1
    max_pixels: int = 2**62


# TIFF and BMP have 32-bit offsets, and a pixel takes up to 4 bytes.
_FOUR_GB_OF_PIXELS = 10**9
_JPEG = _Output("JPEG", {"quality": 95, "subsampling": 0}, profile_channels=(1, 3), max_side=65500)
_TIFF = _Output("TIFF", holds_alpha=True, profile_channels=(1, 3), max_pixels=_FOUR_GB_OF_PIXELS)
_OUTPUTS = {
    ".png": _Output("PNG", {"compress_level": 1}, holds_alpha=True, profile_channels=(1, 3)),
    ".webp": _Output(
        "WEBP",
        {"lossless": True, "exact": True, "method": 1, "quality": 20},
        holds_alpha=True,
        profile_channels=(3,),
        max_side=16383,
    ),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".bmp": _Output("BMP", max_pixels=_FOUR_GB_OF_PIXELS),
    ".ppm": _Output("PPM"),
    ".pgm": _Output("PPM"),
    ".pnm": _Output("PPM"),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    # The limits are those beyond which libavif refuses to decode.
    ".avif": _Output(
        "AVIF",
        {"quality": 90, "subsampling": "4:4:4", "speed": 8},
        holds_alpha=True,
        profile_channels=(3,),
        max_side=32768,
        max_pixels=16384**2,
    ),
}


def check_encodable(suffix: str, *, height: int = 1, width: int = 1) -> None:
    """Refuses now, before a picture is decoded, an output format that is unknown or cannot hold it."""
    output = _OUTPUTS.get(suffix.lower())
    if output is None:
        kind = f"{suffix} files" if suffix else "a file without a suffix"
        raise LicjaxError(f"cannot write {kind}; use one of {' '.join(_OUTPUTS)}")
    if max(height, width) > output.max_side or height * width > output.max_pixels:
        raise LicjaxError(f"{width}x{height} is too large for {suffix}; write .png instead")


def encode_picture(picture: Picture, suffix: str = ".png") -> bytes:
    """The content of an image file of the kind that `suffix` names. Only JPEG and AVIF are lossy.

    The profile is embedded, or, where the format has no place for it, the colours are converted to sRGB.
    """
    height, width, channels = picture.pixels.shape
    transparent = picture.alpha is not None and bool(picture.alpha.min() < 255)
    check_encodable(suffix, height=height, width=width)
    suffix = suffix.lower()
    output = _OUTPUTS[suffix]
    if transparent and not output.holds_alpha:
        raise LicjaxError(f"{suffix} would lose the image's transparency; write .png, .webp or .tif instead")
    if suffix == ".pgm" and channels == 3:
        raise LicjaxError(".pgm would lose the image's colour; write .ppm or .png instead")
    if not output.holds_alpha:
        picture = dataclasses.replace(picture, alpha=None)
    if channels not in output.profile_channels:
        picture = convert_to_srgb(picture)
    if suffix == ".ppm":
        picture = Picture(picture.rgb())

    image, options = picture.to_pil(), dict(output.options)
    if profile := image.info.pop("icc_profile", None):
        options |= _png_colour_options(profile) if suffix == ".png" else {"icc_profile": profile}
    if suffix == ".avif" and transparent:
        # Pillow has one quality for colour and alpha, and only this value keeps alpha exact.
        options["quality"] = 100
    buffer = io.BytesIO()
    image.save(buffer, output.name, **options)
    return buffer.getvalue()


def _png_colour_options(profile: bytes) -> dict[str, Any]:
    """Some viewers obey gAMA and some ignore it. With its own chunks back, a PNG looks unchanged in both."""
    chunks = png_chunks_of(profile)
    if not chunks:
        return {"icc_profile": profile}
    info = PngImagePlugin.PngInfo()
    for kind, content in chunks.items():
        info.add(kind, content)
    return {"pnginfo": info}
