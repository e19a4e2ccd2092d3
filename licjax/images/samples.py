"""Makes 8-bit grey or RGB, with alpha, from an array of any depth or a Pillow image of any mode."""

import dataclasses

import numpy as np
from jaxtyping import Integer, UInt8
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images.picture import Loss, LostDepth, Picture
from licjax.images.profiles import transform_to_srgb
from licjax.images.stored import Deep, Indexed, Premultiplied

_UNMANAGED = {
    "LAB": "Lab to sRGB",
    "CMYK": "CMYK to RGB without a CMYK profile, so the colours are approximate",
}


def to_8_bits(samples: Integer[np.ndarray, "*shape"], white: int) -> UInt8[np.ndarray, "*shape"]:
    """Maps 0..white to the nearest of 0..255."""
    if white == 255:
        return samples.astype(np.uint8, copy=False)
    return np.minimum((np.arange(65536) * 510 + white) // (2 * white), 255).astype(np.uint8)[samples]


def depth_notices(white: int) -> tuple[str, ...]:
    if 1 < white < 255:
        return (f"stretched the levels from 0..{white} to 0..255",)
    return (LostDepth(f"scaled {white.bit_length()}-bit samples to 8 bits"),) if white > 255 else ()


def picture_of(samples: Integer[np.ndarray, "height width *bands"], white: int = 255) -> Picture:
    """Makes a picture of grey or RGB samples, which alpha may follow. Deep ones are kept in `stored`."""
    samples = np.atleast_3d(samples)
    scaled, colours = to_8_bits(samples, white), 1 if samples.shape[2] < 3 else 3
    alpha = np.ascontiguousarray(scaled[..., -1]) if samples.shape[2] > colours else None
    stored = Deep(samples.astype(np.uint16, copy=False), white) if white > 255 else None
    pixels = np.ascontiguousarray(scaled[..., :colours])
    return Picture(pixels, alpha, notices=depth_notices(white), stored=stored)


def convert_samples(image: Image.Image) -> Picture:
    """Takes an image's pixels as they are stored, and its profile as it is given."""
    image.load()
    profile, key = image.info.get("icc_profile"), image.info.get("transparency")
    profile = profile if isinstance(profile, bytes) else None
    if image.mode in ("CMYK", "LAB"):
        transform = transform_to_srgb(profile, "CMYK") if profile and image.mode == "CMYK" else None
        how = "CMYK to sRGB through its profile" if transform else _UNMANAGED[image.mode]
        converted = transform.apply(image) if transform else image.convert("RGB")
        return picture_of(np.array(converted)).with_notices(Loss(f"converted {how}"))
    # Mode I says nothing of its range, except from the formats whose 16-bit grey Pillow widens to it.
    is_deep = image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PNG", "PPM"))
    if is_deep or image.mode in ("L", "RGB"):
        samples, white = np.atleast_3d(np.array(image)), 65535 if is_deep else 255
        if image.mode == "RGB" and isinstance(key, tuple) and max(key) > 255:
            key = tuple(value >> 8 for value in key)  # Pillow keeps the whole key of a 16-bit PNG.
        if isinstance(key, int | tuple):
            samples = np.dstack([samples, (samples != np.array(key)).any(axis=2) * np.uint16(white)])
        picture = picture_of(samples, white)
    elif image.mode in ("I", "F"):
        kind = "32-bit integer" if image.mode == "I" else "floating-point"
        raise LicjaxError(f"{kind} images (mode {image.mode}) have no defined white; scale it to uint8 first")
    elif image.mode in ("1", "P", "PA"):
        alpha = np.asarray(image.getchannel("A")) if image.mode == "PA" else None
        picture = Picture.of_stored(Indexed.of(image), alpha)
    elif image.mode in ("La", "RGBa"):
        picture = as_premultiplied(picture_of(np.array(image)), as_mode=True)
    else:
        mode = "LA" if image.mode == "LA" else "RGBA" if image.has_transparency_data else "RGB"
        picture = picture_of(np.asarray(image if image.mode == mode else image.convert(mode)))
    return dataclasses.replace(picture, icc_profile=profile)


def as_premultiplied(picture: Picture, *, as_mode: bool = False) -> Picture:
    """Takes the picture's pixels for colour times alpha."""
    straight = Picture.of_stored(Premultiplied(picture.pixels, as_mode), picture.alpha)
    return dataclasses.replace(picture, pixels=straight.pixels, stored=straight.stored)
