"""Turns what a format's library decodes into a `Picture`. The reader of each format is built from this."""

import bisect
import dataclasses
import importlib
import io
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Integer, UInt8
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images.formats import FORMATS
from licjax.images.guards import FRAMES_DROPPED, Loss, LostDepth
from licjax.images.metadata import Metadata
from licjax.images.picture import Deep, Indexed, Picture, Premultiplied, Shell
from licjax.images.profiles import transform_to_srgb, vet_profile

_TOO_LARGE = "left metadata of over 4 MB to --format original"


class Source(NamedTuple):
    """A file whose header has been read, and whose pixels have not. Each format's reader returns one."""

    height: int
    width: int
    decode: Callable[[], Picture]
    metadata: Metadata
    """As the file states it, before any turn."""
    shell: Callable[[], Shell]
    orientation: int = 0
    """A reader gives it if the format overrules the metadata's. It stays 0 in an image that was edited."""
    is_upright: bool = False
    """Whether the size and the decoder have that applied already."""

    def picture(self) -> Picture:
        """Decodes the picture, turns it upright, vets its profile and corrects its metadata."""
        picture = vet_profile(self.decode()).turned(1 if self.is_upright else self.orientation)
        kept, size = self.metadata.within_limit(), picture.pixels.shape[:2]
        picture = picture.with_notices(kept != self.metadata and _TOO_LARGE)
        return dataclasses.replace(picture, metadata=kept.upright(self.orientation, *size))


def to_8_bits(samples: Integer[np.ndarray, "*shape"], white: int) -> UInt8[np.ndarray, "*shape"]:
    """Maps 0..white to the nearest of 0..255."""
    if white == 255:
        return samples.astype(np.uint8, copy=False)
    return np.minimum((np.arange(65536) * 510 + white) // (2 * white), 255).astype(np.uint8)[samples]


def depth_notice(white: int) -> str | None:
    if white > 255:
        return LostDepth(f"scaled {white.bit_length()}-bit samples to 8 bits")
    return f"stretched the levels from 0..{white} to 0..255" if 1 < white < 255 else None


def picture_of(samples: Integer[np.ndarray, "height width *bands"], white: int = 255) -> Picture:
    """Makes a picture of grey or RGB samples, which alpha may follow. Deep ones are kept in `stored`."""
    samples = np.atleast_3d(samples)
    scaled, colours = to_8_bits(samples, white), 1 if samples.shape[2] < 3 else 3
    alpha = np.ascontiguousarray(scaled[..., -1]) if samples.shape[2] > colours else None
    stored = Deep(samples.astype(np.uint16, copy=False), white) if white > 255 else None
    pixels = np.ascontiguousarray(scaled[..., :colours])
    return Picture(pixels, alpha, stored=stored).with_notices(depth_notice(white))


def convert_samples(image: Image.Image) -> Picture:
    """Takes the pixels of a Pillow image of any mode as they are stored, and its profile as it is given."""
    image.load()
    profile, key = image.info.get("icc_profile"), image.info.get("transparency")
    profile = profile if isinstance(profile, bytes) else None
    if image.mode == "CMYK" and (transform := transform_to_srgb(profile)) and transform.input_mode == "CMYK":
        notice = Loss("converted CMYK to sRGB through its profile")
        return picture_of(np.array(transform.apply(image))).with_notices(notice)
    if image.mode in ("CMYK", "LAB"):
        inks = "CMYK to RGB without a CMYK profile, so the colours are approximate"
        notice = Loss(f"converted {inks if image.mode == 'CMYK' else 'Lab to sRGB'}")
        return picture_of(np.array(image.convert("RGB"))).with_notices(notice)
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
        picture = _indexed(image).to_picture(np.asarray(image)[..., 1] if image.mode == "PA" else None)
    elif image.mode in ("La", "RGBa"):
        picture = picture_of(np.array(image))
        picture = Premultiplied(picture.pixels, as_mode=True).to_picture(picture.alpha)
    else:
        mode = "LA" if image.mode == "LA" else "RGBA" if image.has_transparency_data else "RGB"
        picture = picture_of(np.asarray(image if image.mode == mode else image.convert(mode)))
    return picture.with_profile(profile)


def _indexed(image: Image.Image) -> Indexed:
    """Reads an image of mode 1, P or PA. An index past the palette's end is black, as in Pillow."""
    if image.mode == "1":
        key, samples = image.info.get("transparency"), np.asarray(image.convert("L"))[..., None] >> 7
        palette = np.array([[0, 255 * bool(key)], [255, 255 * (not key)]], np.uint8)
        return Indexed(samples, palette if isinstance(key, int) else palette[:, :1])
    samples = np.ascontiguousarray(np.atleast_3d(np.asarray(image))[..., :1])
    entries = max(len(image.getpalette() or ()) // 3, int(samples.max()) + 1)
    swatch = image.crop((0, 0, entries, 1))
    swatch.frombytes(np.arange(entries, dtype=np.uint8).repeat(len(image.mode)).tobytes())
    mode = "RGBA" if image.mode == "P" and image.has_transparency_data else "RGB"
    return Indexed(samples, np.asarray(swatch.convert(mode))[0])


def pillow_image(data: bytes, name: str) -> Any:
    """Opens a file with one plugin of Pillow, and unlike `Image.open` passes on its reason for refusing."""
    importlib.import_module(f"PIL.{FORMATS[name].library}ImagePlugin")
    return Image.OPEN[name][0](io.BytesIO(data), "")


def first_frame(image: Image.Image) -> Picture:
    picture = convert_samples(image)
    try:
        return picture.with_notices(getattr(image, "is_animated", False) and FRAMES_DROPPED)
    except Exception:  # Of any type, from a later frame that is damaged.
        return picture.with_notices(FRAMES_DROPPED)


def needed_length(data: bytes, decodes: Callable[[bytes], object]) -> int:
    """Finds where pixels end in a format that does not say, as the shortest start of `data` that decodes."""

    def is_enough(length: int) -> bool:
        try:
            return bool(decodes(data[:length]))
        except Exception:  # Of any type.
            return False

    return bisect.bisect(range(len(data)), False, key=is_enough) if is_enough(len(data) - 1) else len(data)


def blanked(data: bytes, holes: Iterable[slice]) -> bytes:
    """Overwrites some stretches with zeros, so that everything else keeps its offset."""
    copy = bytearray(data)
    for hole in holes:
        copy[hole] = bytes(len(range(len(copy))[hole]))
    return bytes(copy)
