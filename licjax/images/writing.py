"""Encoding pictures in ordinary image formats."""

import dataclasses
import io
import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import PngImagePlugin

from licjax.errors import LicjaxError
from licjax.images import tiff_writing
from licjax.images.metadata import exif, jpeg_segments, png_chunks
from licjax.images.metadata.record import KINDS, Metadata
from licjax.images.picture import Picture
from licjax.images.png_writing import with_deep_samples
from licjax.images.profile_builder import png_chunks_of
from licjax.images.profiles import convert_to_srgb
from licjax.images.stored import Deep, Indexed, Premultiplied

_log = logging.getLogger(__name__)

_ONE_BIT, _PALETTE, _PREMULTIPLIED = "1-bit depth", "palette and its indices", "premultiplied colours"
_DEEP = "depth beyond 8 bits"


@dataclasses.dataclass(frozen=True)
class _Output:
    name: str
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    holds_alpha: bool = False
    holds: tuple[str, ...] = ()
    """Kinds of metadata and of stored samples."""
    # The channel counts for which a profile can be stored. WebP and AVIF store grey as colour.
    profile_channels: tuple[int, ...] = ()
    max_side: int = 2**31 - 1
    max_pixels: int = 2**62


# TIFF and BMP have 32-bit offsets, and a pixel takes up to 4 bytes.
_FOUR_GB_OF_PIXELS = 10**9
_IN_EXIF_AND_XMP = ("EXIF", "XMP", "resolution")
_JPEG = _Output(
    "JPEG", {"quality": 95, "subsampling": 0}, holds=KINDS, profile_channels=(1, 3), max_side=65500
)
_TIFF = _Output(
    "TIFF",
    holds_alpha=True,
    holds=(*_IN_EXIF_AND_XMP, "IPTC", _ONE_BIT, _PALETTE, _PREMULTIPLIED, _DEEP),
    profile_channels=(1, 3),
    max_pixels=_FOUR_GB_OF_PIXELS,
)
_OUTPUTS = {
    ".png": _Output(
        "PNG",
        {"compress_level": 1},
        holds_alpha=True,
        holds=(*KINDS, _ONE_BIT, _PALETTE, _DEEP),
        profile_channels=(1, 3),
    ),
    ".webp": _Output(
        "WEBP",
        {"lossless": True, "exact": True, "method": 1, "quality": 20},
        holds_alpha=True,
        holds=_IN_EXIF_AND_XMP,
        profile_channels=(3,),
        max_side=16383,
    ),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".bmp": _Output("BMP", holds=("resolution", _ONE_BIT, _PALETTE), max_pixels=_FOUR_GB_OF_PIXELS),
    ".ppm": _Output("PPM", holds=(_DEEP,)),
    ".pgm": _Output("PPM", holds=(_DEEP,)),
    ".pbm": _Output("PPM", holds=(_ONE_BIT,)),
    ".pnm": _Output("PPM", holds=(_ONE_BIT, _DEEP)),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    # The limits are those beyond which libavif refuses to decode.
    ".avif": _Output(
        "AVIF",
        {"quality": 90, "subsampling": "4:4:4", "speed": 8},
        holds_alpha=True,
        holds=_IN_EXIF_AND_XMP,
        profile_channels=(3,),
        max_side=32768,
        max_pixels=16384**2,
    ),
}


def same_format(suffix: str, other: str) -> bool:
    return _OUTPUTS.get(suffix.lower()) is _OUTPUTS.get(other.lower())


def check_encodable(suffix: str, *, height: int = 1, width: int = 1) -> None:
    """Refuses now, before a picture is decoded, an output format that is unknown or cannot hold it."""
    output = _OUTPUTS.get(suffix.lower())
    if output is None:
        kind = f"{suffix} files" if suffix else "a file without a suffix"
        raise LicjaxError(f"cannot write {kind}; use one of {' '.join(_OUTPUTS)}")
    if max(height, width) > output.max_side or height * width > output.max_pixels:
        raise LicjaxError(f"{width}x{height} is too large for {suffix}; write .png instead")


def encode_picture(
    picture: Picture, suffix: str = ".png", on_notice: Callable[[str], None] = _log.warning
) -> bytes:
    """The content of an image file of the kind that `suffix` names. Only JPEG and AVIF are lossy.

    The profile is embedded, or, where the format has no place for it, the colours are converted to sRGB.
    """
    height, width, channels = picture.pixels.shape
    alpha = picture.stored.alpha if isinstance(picture.stored, Deep) else picture.alpha
    transparent = alpha is not None and bool(alpha.min() < np.iinfo(alpha.dtype).max)
    check_encodable(suffix, height=height, width=width)
    suffix = suffix.lower()
    output = _OUTPUTS[suffix]
    if transparent and not output.holds_alpha:
        raise LicjaxError(f"{suffix} would lose the image's transparency; write .png, .webp or .tif instead")
    if suffix == ".pgm" and channels == 3:
        raise LicjaxError(".pgm would lose the image's colour; write .ppm or .png instead")
    if suffix == ".pbm" and _form_of(picture) != _ONE_BIT:
        raise LicjaxError(".pbm holds 1-bit pictures only; write .pnm or .png instead")
    form, fitted = _form_of(picture), _fitted(picture, output)
    lost = [kind for kind in picture.metadata.kinds() if kind not in output.holds]
    if form and fitted.stored is None:
        lost.append(form)
    if lost:
        remedy = ".tif" if form == _PREMULTIPLIED or suffix == ".png" else ".png"
        on_notice(f"left out the {', '.join(lost)}, which {suffix} cannot hold; write {remedy} instead")
    deep = fitted.stored if isinstance(fitted.stored, Deep) else None
    if deep and output.name == "PPM":
        samples = np.broadcast_to(deep.colours, (height, width, 3 if suffix == ".ppm" else channels))
        return (
            f"P{5 + samples.shape[2] // 3}\n{width} {height}\n{deep.white}\n".encode()
            + samples.astype(">u2").tobytes()
        )
    if deep and deep.white < 65535:
        on_notice(
            f"wrote the levels 0..{deep.white} as they are, which looks dark in 16 bits; write .pnm instead"
        )
    if output.name == "TIFF":
        return tiff_writing.encode(fitted)
    if isinstance(fitted.stored, Indexed):
        image = fitted.stored.to_pil()
        if suffix == ".bmp" and image.getpalette() == [0, 0, 0, 255, 255, 255]:
            image.putpalette([0, 0, 0, 255, 255, 255, 0, 0, 0])  # Pillow would read its own file as 1-bit.
    else:
        image = Picture(fitted.rgb() if suffix == ".ppm" else fitted.pixels, fitted.alpha).to_pil()
    options = output.options | _attachments(fitted.icc_profile, picture.metadata, output.name, on_notice)
    if suffix == ".avif" and transparent:
        # Pillow has one quality for colour and alpha, and only this value keeps alpha exact.
        options["quality"] = 100
    buffer = io.BytesIO()
    (image.crop((0, 0, 1, 1)) if deep else image).save(buffer, output.name, **options)
    return with_deep_samples(buffer.getvalue(), deep.samples) if deep else buffer.getvalue()


def _form_of(picture: Picture) -> str | None:
    if isinstance(picture.stored, Indexed):
        return _ONE_BIT if picture.stored.is_one_bit else _PALETTE
    if isinstance(picture.stored, Deep):
        return _DEEP
    return _PREMULTIPLIED if isinstance(picture.stored, Premultiplied) else None


def _fitted(picture: Picture, output: _Output) -> Picture:
    """Without the alpha, the profile and the stored samples, where the format has no place for them."""
    stored, fits = picture.stored, _form_of(picture) in output.holds
    if isinstance(stored, Indexed) and picture.alpha is not None:
        fits &= output.name == ("PNG" if stored.has_alpha else "TIFF")
    picture = dataclasses.replace(
        picture, stored=stored if fits else None, alpha=picture.alpha if output.holds_alpha else None
    )
    return picture if picture.pixels.shape[2] in output.profile_channels else convert_to_srgb(picture)


def _attachments(
    profile: bytes | None, metadata: Metadata, name: str, on_notice: Callable[[str], None]
) -> dict[str, Any]:
    """Pillow's options for the profile and the metadata."""
    options: dict[str, Any] = {"icc_profile": profile}
    if name == "PNG":
        # Some viewers obey gAMA and some ignore it. With its own chunks back, a PNG looks unchanged in both.
        colour_chunks, info = png_chunks_of(profile) if profile else {}, PngImagePlugin.PngInfo()
        for kind, content in (*colour_chunks.items(), *png_chunks.text_chunks_of(metadata)):
            info.add(kind, content)
        options = ({} if colour_chunks else options) | {
            "pnginfo": info,
            "exif": metadata.exif,
            "dpi": metadata.dpi,
        }
    elif name == "JPEG":
        options["extra"] = jpeg_segments.segments_of(metadata, on_notice)
        options["dpi"] = metadata.dpi if metadata.dpi and jpeg_segments.fits_jfif(metadata.dpi) else None
    elif name == "BMP":
        options["dpi"] = metadata.dpi
    elif name in ("WEBP", "AVIF"):
        tags = exif.with_dpi(metadata.exif, metadata.dpi)
        options |= {"exif": tags.pack() if tags else None, "xmp": metadata.xmp}
    return {key: value for key, value in options.items() if value}
