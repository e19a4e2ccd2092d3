"""Encodes pictures in ordinary image formats, or in their source's with all that was kept of it."""

import dataclasses
import importlib
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from licjax.errors import LicjaxError
from licjax.images import exif, jpeg, webp
from licjax.images.formats import FORMATS, module_for, usual_suffix
from licjax.images.metadata import KINDS
from licjax.images.picture import Deep, Indexed, Picture, is_one_bit, transparency_of
from licjax.images.profiles import convert_to_srgb

_ONE_BIT, _PALETTE, _PREMULTIPLIED = "1-bit depth", "palette and its indices", "premultiplied colours"
_DEEP, _ALPHA, _PROFILE, _GREY_PROFILE = "depth beyond 8 bits", "alpha", "profile", "grey profile"
_EXACT = (_GREY_PROFILE, _ONE_BIT, _PALETTE, _DEEP)
_MODERN = ("EXIF", "XMP", "resolution", _ALPHA, _PROFILE)  # These formats store grey as colour.


class _Output(NamedTuple):
    holds: tuple[str, ...]
    options: dict[str, Any] = {}  # noqa: RUF012
    max_side: int = 2**31 - 1
    max_pixels: int = 2**62


# TIFF and BMP have 32-bit offsets, and libavif refuses to decode beyond its limits.
_OUTPUTS = {
    "PNG": _Output((*KINDS, *_MODERN, *_EXACT)),
    "TIFF": _Output((*_MODERN, "IPTC", *_EXACT, _PREMULTIPLIED), max_pixels=10**9),
    "JPEG": _Output((*KINDS, _PROFILE, _GREY_PROFILE), {"quality": 95, "subsampling": 0}, 65500),
    "WEBP": _Output(_MODERN, webp.OPTIONS, 16383),
    "AVIF": _Output(_MODERN, {"quality": 90, "subsampling": "4:4:4", "speed": 8}, 32768, 16384**2),
    "HEIF": _Output(_MODERN, {"quality": 90, "chroma": 444}),
    "JXL": _Output(("EXIF", "XMP", "resolution", _ALPHA), {"lossless": True, "effort": 3}),
    "JPEG2000": _Output((_ALPHA, _DEEP)),
    "BMP": _Output(("resolution", _ONE_BIT, _PALETTE), max_pixels=10**9),
    "PPM": _Output((_ONE_BIT, _DEEP)),
    "GIF": _Output((_ALPHA, _PALETTE), {"optimize": False}, 65535),
    "QOI": _Output((_ALPHA,)),
    "TGA": _Output((_ALPHA,), max_side=65535),
}


def format_of(suffix: str) -> str | None:
    return next((name for name, entry in FORMATS.items() if suffix.lower() in entry.suffixes.split()), None)


def check_encodable(suffix: str, *, height: int = 1, width: int = 1) -> str:
    """Returns the name of a suffix's format, if that format is known and can hold a picture of this size."""
    if (name := format_of(suffix)) is None:
        kind = f"{suffix} files" if suffix else "a file without a suffix"
        raise LicjaxError(f"cannot write {kind}; use one of {' '.join(map(usual_suffix, FORMATS))}")
    if max(height, width) > _OUTPUTS[name].max_side or height * width > _OUTPUTS[name].max_pixels:
        raise LicjaxError(f"{width}x{height} is too large for {suffix}; write .png instead")
    module_for(name)  # This checks for any extra, and has it teach Pillow the format.
    return name


def encode_original(picture: Picture, on_notice: Callable[[str], None]) -> tuple[bytes, bytes]:
    """Returns a file in the source's format, and the parts that must go beside it, which are usually none."""
    if picture.original is None:
        return encode_picture(picture, ".png", on_notice), b""
    _, name, suffix, shell, *_ = picture.original
    bare = dataclasses.replace(picture, original=None)
    if shell.data and shell.orientation:
        as_stored = _fitted(bare, name).turned({6: 8, 8: 6}.get(shell.orientation, shell.orientation))
        if data := module_for(name).refill(shell.data, as_stored):
            return data, b""
    suffix = suffix if format_of(suffix) == name != "PPM" else usual_suffix(name)
    return encode_picture(bare, suffix, (lambda _: None) if shell.data else on_notice), shell.data


def encode_picture(picture: Picture, suffix: str, on_notice: Callable[[str], None]) -> bytes:
    """Returns the content of an upright image file in the format that `suffix` names.

    The profile is embedded, or, where the format has no place for it, the colours are converted to sRGB.
    """
    (height, width, channels), metadata = picture.pixels.shape, picture.metadata
    alpha = picture.stored.alpha if isinstance(picture.stored, Deep) else picture.alpha
    transparent = alpha is not None and bool(alpha.min() < np.iinfo(alpha.dtype).max)
    name, suffix = check_encodable(suffix, height=height, width=width), suffix.lower()
    output, stored_as, fitted = _OUTPUTS[name], _stored_as(picture), _fitted(picture, name)
    if transparent and _ALPHA not in output.holds:
        raise LicjaxError(f"{suffix} would lose the image's transparency; write .png, .webp or .tif instead")
    if suffix == ".pgm" and channels == 3:
        raise LicjaxError(".pgm would lose the image's colour; write .ppm or .png instead")
    if suffix == ".pbm" and stored_as != _ONE_BIT:
        raise LicjaxError(".pbm holds 1-bit pictures only; write .pnm or .png instead")
    lost = [kind for kind in metadata.kinds() if kind not in output.holds]
    if lost := lost + [stored_as] * bool(stored_as and not fitted.stored):
        remedy = ".tif" if stored_as == _PREMULTIPLIED or suffix == ".png" else ".png"
        on_notice(f"left out the {', '.join(lost)}, which {suffix} cannot hold; write {remedy} instead")
    if picture.original and picture.original.shell.has_more:
        on_notice("the .lic file holds more of its source than this picture; --format original writes all")
    if (deep := fitted.stored) and isinstance(deep, Deep) and name == "PPM":
        samples = np.broadcast_to(deep.colours, (height, width, 3 if suffix == ".ppm" else channels))
        header = b"P%d\n%d %d\n%d\n" % (5 + samples.shape[2] // 3, width, height, deep.white)
        return header + samples.astype(">u2").tobytes()
    if name == "JPEG2000" and isinstance(deep, Deep):
        return bytes(imagecodecs.jpeg2k_encode(deep.samples, 0, bitspersample=deep.white.bit_length()))
    if isinstance(deep, Deep) and deep.white < 65535:
        on_notice(f"wrote the levels 0..{deep.white} as they are, which looks dark; write .pnm instead")
    if name in ("PNG", "TIFF"):
        return module_for(name).encode(fitted)
    image = fitted.to_pil()
    if suffix in (".ppm", ".pgm", ".qoi"):
        image = image.convert("L" if suffix == ".pgm" else "RGB" if fitted.alpha is None else "RGBA")
    if name == "GIF" and isinstance(key := image.info.pop("transparency", None), bytes) and transparent:
        image.info["transparency"] = key.index(min(key))
    if suffix == ".bmp" and image.getpalette() == [0, 0, 0, 255, 255, 255]:
        image.putpalette([0, 0, 0, 255, 255, 255, 0, 0, 0])  # Pillow would read its own file as 1-bit.
    options: dict[str, Any] = {"icc_profile": fitted.icc_profile, "dpi": metadata.dpi}
    if name == "JPEG":
        options |= jpeg.options_for(metadata, on_notice)
    elif "EXIF" in output.holds:
        options |= {"exif": exif.with_dpi(metadata.exif, metadata.dpi), "xmp": metadata.xmp}
    if transparent and name in ("AVIF", "HEIF"):  # Alpha must stay exact.
        options["quality"] = 100 if name == "AVIF" else -1
    options, file = output.options | {key: value for key, value in options.items() if value}, io.BytesIO()
    if name == "HEIF":
        importlib.import_module(FORMATS[name].library).from_pillow(image).save(file, **options)
    else:
        image.save(file, name, **options, no_jp2=suffix in (".j2k", ".j2c"))
    return file.getvalue()


def _stored_as(picture: Picture) -> str:
    if isinstance(picture.stored, Indexed):
        return _ONE_BIT if is_one_bit(picture.stored.palette) else _PALETTE
    return _DEEP if isinstance(picture.stored, Deep) else _PREMULTIPLIED if picture.stored else ""


def _fitted(picture: Picture, name: str) -> Picture:
    """Drops the alpha, the profile and the stored samples where the format has no place for them."""
    stored, holds = picture.stored, _OUTPUTS[name].holds
    fits = _stored_as(picture) in holds
    if isinstance(stored, Indexed) and picture.alpha is not None:
        fits &= name in (("PNG", "GIF") if transparency_of(stored.palette) else ("TIFF",))
    alpha, has_place = picture.alpha if _ALPHA in holds else None, _GREY_PROFILE in holds
    picture = dataclasses.replace(picture, stored=stored if fits else None, alpha=alpha)
    has_place |= _PROFILE in holds and picture.pixels.shape[2] == 3
    return picture if has_place else convert_to_srgb(picture)
