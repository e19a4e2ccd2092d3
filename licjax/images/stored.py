"""Samples that are not plain colours of 8 bits, as their file held them. Lossless coding keeps these."""

from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8, UInt16
from PIL import Image

Palette = UInt8[np.ndarray, "entries bands"]
"""RGB, or black and white in one band for a 1-bit picture. Alpha may follow either."""


class Indexed(NamedTuple):
    samples: UInt8[np.ndarray, "height width 1"]
    palette: Palette

    @property
    def is_one_bit(self) -> bool:
        return is_one_bit(self.palette)

    @property
    def has_alpha(self) -> bool:
        return has_alpha(self.palette)

    @classmethod
    def of(cls, image: Image.Image) -> "Indexed":
        """Of an image of mode 1, P or PA."""
        key = image.info.get("transparency")
        if image.mode == "1":
            opaque = [[255 * bool(key)], [255 * (not key)]] if isinstance(key, int) else [[], []]
            samples = np.asarray(image.convert("L")) >> 7
            return cls(samples[..., None], np.array([[0, *opaque[0]], [255, *opaque[1]]], np.uint8))
        samples = np.ascontiguousarray(np.atleast_3d(np.asarray(image))[..., :1])
        # An index past the palette's end is black, as in Pillow.
        entries = max(len(image.getpalette() or ()) // 3, int(samples.max()) + 1)
        swatch = image.crop((0, 0, entries, 1))
        swatch.frombytes(np.arange(entries, dtype=np.uint8).repeat(len(image.mode)).tobytes())
        mode = "RGBA" if image.mode == "P" and image.has_transparency_data else "RGB"
        return cls(samples, np.asarray(swatch.convert(mode))[0])

    def to_pil(self) -> Image.Image:
        if self.is_one_bit:
            image = Image.fromarray(self.samples[..., 0] > 0)
        else:
            image = Image.fromarray(self.samples[..., 0])
            image.putpalette(self.palette[:, :3].tobytes())
        image.info.update(transparency_of(self.palette))
        return image


def is_one_bit(palette: Palette) -> bool:
    return palette.shape[1] < 3


def has_alpha(palette: Palette) -> bool:
    return palette.shape[1] in (2, 4)


def transparency_of(palette: Palette) -> dict[str, int | bytes]:
    """As Pillow's `info` has it."""
    if not has_alpha(palette):
        return {}
    return {"transparency": int(palette[0, 1]) if is_one_bit(palette) else palette[:, 3].tobytes()}


class Premultiplied(NamedTuple):
    samples: UInt8[np.ndarray, "height width channels"]
    """Colour times alpha. It may exceed alpha, as in a glow."""
    as_mode: bool = False
    """Whether they came as Pillow's mode RGBa or La. From a file, Pillow divides alpha out."""

    def straight(
        self, alpha: UInt8[np.ndarray, "height width"]
    ) -> UInt8[np.ndarray, "height width channels"]:
        opacity, colour = np.ogrid[:256, :256]
        table = np.where(opacity, np.minimum(255 * colour // np.maximum(opacity, 1), 255), 0)
        return table.astype(np.uint8)[alpha[..., None], self.samples]


class Deep(NamedTuple):
    samples: UInt16[np.ndarray, "height width bands"]
    """Grey or RGB, and then any alpha."""
    white: int = 65535

    @property
    def colours(self) -> UInt16[np.ndarray, "height width channels"]:
        return self.samples[..., : 1 if self.samples.shape[2] < 3 else 3]

    @property
    def alpha(self) -> UInt16[np.ndarray, "height width"] | None:
        return None if self.samples.shape[2] % 2 else self.samples[..., -1]
