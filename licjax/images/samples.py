"""From the pixels of any Pillow mode, or of any bit depth, to 8-bit grey or RGB and alpha."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Integer, UInt8
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images.picture import Loss, LostDepth, Picture
from licjax.images.profiles import transform_to_srgb
from licjax.images.stored import Deep, Indexed, Premultiplied

_STRIP_PIXELS = 1 << 20


def assemble(
    height: int, width: int, read_rows: Callable[[int, int], UInt8[np.ndarray, "rows width *bands"]]
) -> Picture:
    """Builds a picture strip by strip, so that no conversion holds a second copy of the whole image.

    `read_rows(top, bottom)` gives grey, grey and alpha, RGB or RGBA.
    """
    bands = np.atleast_3d(read_rows(0, 1)).shape[2]
    colours = 1 if bands < 3 else 3
    pixels = np.empty((height, width, colours), np.uint8)
    alpha = np.empty((height, width), np.uint8) if bands > colours else None
    step = max(1, _STRIP_PIXELS // width)
    for top in range(0, height, step):
        strip = np.atleast_3d(read_rows(top, min(top + step, height)))
        pixels[top : top + step] = strip[..., :colours]
        if alpha is not None:
            alpha[top : top + step] = strip[..., colours]
    return Picture(pixels, alpha)


def rows_of(image: Image.Image, top: int, bottom: int) -> Image.Image:
    return image.crop((0, top, image.width, bottom))


def to_8_bits(
    samples: Integer[np.ndarray, "rows width *bands"], white: int, key: object = None
) -> UInt8[np.ndarray, "rows width *out"]:
    """Maps 0..white to the nearest of 0..255. The colour `key`, if given, becomes an alpha channel."""
    scaled = samples if white == 255 else (samples.astype(np.uint32) * 510 + white) // (2 * white)
    scaled = scaled.astype(np.uint8, copy=False)
    if not isinstance(key, int | tuple):
        return scaled
    opaque = (np.atleast_3d(samples).astype(np.int32) != key).any(axis=2)
    return np.dstack([scaled, opaque * np.uint8(255)])


def picture_of_deep(stored: Deep, key: object = None) -> Picture:
    """The colour `key`, if given, becomes an alpha channel."""
    samples, white = stored
    if isinstance(key, int | tuple):
        opaque = (samples != np.array(key)).any(axis=2)
        samples = np.dstack([samples, opaque * np.uint16(white)])
    scaled = assemble(
        len(samples), samples.shape[1], lambda top, bottom: to_8_bits(samples[top:bottom], white)
    )
    return dataclasses.replace(scaled, stored=Deep(samples, white))


def both_bytes(high: Image.Image, low: Image.Image) -> Deep:
    """Of 16-bit colour, which Pillow has read twice: once in each order of bytes."""
    samples = np.asarray(high).astype(np.uint16)
    samples <<= 8
    samples |= np.asarray(low)
    return Deep(samples)


def depth_notices(white: int) -> tuple[str, ...]:
    if 1 < white < 255:
        return (f"stretched the levels from 0..{white} to 0..255",)
    return (LostDepth(f"scaled {white.bit_length()}-bit samples to 8 bits"),) if white > 255 else ()


def convert_samples(image: Image.Image, *, white: int = 65535) -> Picture:
    """The pixels as they are stored, and the profile as it is given. `white` applies to 16-bit grey."""
    image.load()
    profile = image.info.get("icc_profile")
    profile = profile if isinstance(profile, bytes) else None
    if image.mode == "CMYK":
        return _convert_cmyk(image, profile)
    if image.mode == "LAB":
        return _convert_strips(image, lambda strip: strip.convert("RGB")).with_notices(
            Loss("converted Lab to sRGB")
        )
    # Mode I says nothing of its range, except from the formats whose 16-bit grey Pillow widens to it.
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PNG", "PPM")):
        stored = Deep(np.asarray(image).clip(0, white).astype(np.uint16)[..., None], white)
        picture = picture_of_deep(stored, image.info.get("transparency")).with_notices(*depth_notices(white))
    elif image.mode in ("I", "F"):
        kind = "32-bit integer" if image.mode == "I" else "floating-point"
        raise LicjaxError(f"{kind} images (mode {image.mode}) have no defined white; scale it to uint8 first")
    elif image.mode in ("L", "RGB"):
        picture = _with_key(image)
    elif image.mode in ("1", "P", "PA"):
        alpha = np.asarray(image.getchannel("A")) if image.mode == "PA" else None
        picture = Picture.of_stored(Indexed.of(image), alpha)
    elif image.mode in ("La", "RGBa"):
        picture = as_premultiplied(_convert_strips(image, lambda strip: strip), as_mode=True)
    elif image.mode == "LA":
        picture = _convert_strips(image, lambda strip: strip)
    else:
        mode = "RGBA" if image.has_transparency_data else "RGB"
        picture = _convert_strips(image, lambda strip: strip.convert(mode))
    return dataclasses.replace(picture, icc_profile=profile)


def as_premultiplied(picture: Picture, *, as_mode: bool = False) -> Picture:
    """Takes the picture's pixels for colour times alpha."""
    straight = Picture.of_stored(Premultiplied(picture.pixels, as_mode), picture.alpha)
    return dataclasses.replace(picture, pixels=straight.pixels, stored=straight.stored)


def _convert_strips(
    image: Image.Image, convert: Callable[[Image.Image], Image.Image | np.ndarray]
) -> Picture:
    return assemble(
        image.height, image.width, lambda top, bottom: np.asarray(convert(rows_of(image, top, bottom)))
    )


def _with_key(image: Image.Image) -> Picture:
    key = image.info.get("transparency")
    if image.mode == "RGB" and isinstance(key, tuple) and max(key) > 255:
        # Pillow keeps the high bytes of a 16-bit PNG's pixels, but the whole of its key.
        key = tuple(value >> 8 for value in key)
    return _convert_strips(image, lambda strip: to_8_bits(np.asarray(strip), 255, key))


def _convert_cmyk(image: Image.Image, profile: bytes | None) -> Picture:
    if profile and (transform := transform_to_srgb(profile, "CMYK")):
        return _convert_strips(image, transform.apply).with_notices(
            Loss("converted CMYK to sRGB through its profile")
        )
    picture = _convert_strips(image, lambda strip: strip.convert("RGB"))
    return picture.with_notices(
        Loss("converted CMYK to RGB without a CMYK profile, so the colours are approximate")
    )
