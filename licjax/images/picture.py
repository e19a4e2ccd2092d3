"""Defines `Picture`, the one type in which licjax holds an image, and what it keeps of the image's file."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import UInt8, UInt16
from PIL import Image

from licjax.images.formats import IMAGE_SUFFIXES
from licjax.images.guards import LostDepth
from licjax.images.metadata import Metadata

Pixels = UInt8[np.ndarray, "height width channels"]
Alpha = UInt8[np.ndarray, "height width"]
Palette = UInt8[np.ndarray, "entries bands"]
"""RGB, or black and white in one band for a 1-bit picture. Alpha may follow either."""

# For each orientation of EXIF, the steps along the stored rows and columns. Those above 4 then swap the axes.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 5: (1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}


def is_one_bit(palette: Palette) -> bool:
    return palette.shape[1] < 3


def transparency_of(palette: Palette) -> dict[str, int | bytes]:
    """Returns a palette's alpha as Pillow's `info` has it, which is empty if there is none."""
    if palette.shape[1] % 2:
        return {}
    return {"transparency": int(palette[0, 1]) if is_one_bit(palette) else palette[:, 3].tobytes()}


class Indexed(NamedTuple):
    samples: UInt8[np.ndarray, "height width 1"]
    palette: Palette

    def to_picture(self, alpha: Alpha | None) -> "Picture":
        """Looks the colours up. `alpha` is for a palette that has none."""
        indices, palette = self.samples[..., 0], self.palette
        alpha = palette[:, -1][indices] if transparency_of(palette) else alpha
        return Picture(palette[:, : 1 if is_one_bit(palette) else 3][indices], alpha, stored=self)


class Premultiplied(NamedTuple):
    samples: Pixels
    """Colour times alpha. It may exceed alpha, as in a glow."""
    as_mode: bool = False
    """Whether they came as Pillow's mode RGBa or La. From a file, Pillow divides alpha out."""

    def to_picture(self, alpha: Alpha | None) -> "Picture":
        opacity, colour = np.ogrid[:256, :256]
        table = np.where(opacity, np.minimum(255 * colour // np.maximum(opacity, 1), 255), 0).astype(np.uint8)
        pixels = self.samples if alpha is None else table[alpha[..., None], self.samples]
        return Picture(pixels, alpha, stored=self)


class Deep(NamedTuple):
    samples: UInt16[np.ndarray, "height width bands"]
    """Grey or RGB of more than 8 bits, and then any alpha."""
    white: int = 65535

    @property
    def colours(self) -> UInt16[np.ndarray, "height width channels"]:
        return self.samples[..., : 1 if self.samples.shape[2] < 3 else 3]

    @property
    def alpha(self) -> UInt16[np.ndarray, "height width"] | None:
        return None if self.samples.shape[2] % 2 else self.samples[..., -1]


class Shell(NamedTuple):
    """All of a file but the pixels of its main picture, as bytes that licjax need not understand."""

    data: bytes = b""
    has_more: bool = False
    """Whether it holds anything besides what `Metadata` and the colour profile carry to other formats."""
    orientation: int = 0
    """That of the pixels that it takes back. With 0 it takes none, and is written beside the picture."""


class Original(NamedTuple):
    """The file that a picture was read from."""

    digest: bytes
    format: str
    suffix: str
    shell: Shell = Shell()
    is_stripped: bool = False
    jpeg: bytes = b""
    """The whole file, if it is a JPEG."""


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """An upright 8-bit image.

    Attributes:
        pixels: Three channels for colour, one for grey.
        alpha: Opacity, not premultiplied. None if the source had none.
        icc_profile: The colour space of `pixels`. None means sRGB.
        notices: One line for each thing that reading changed or dropped, without the file's name.
        stored: The source's samples, if they were no plain 8-bit colours. Lossless coding keeps these.
        original: Only in a picture that is read for compressing.
    """

    pixels: Pixels
    alpha: Alpha | None = None
    icc_profile: bytes | None = dataclasses.field(default=None, repr=False)
    notices: tuple[str, ...] = ()
    metadata: Metadata = dataclasses.field(default=Metadata(), repr=False)
    stored: Deep | Indexed | Premultiplied | None = None
    original: Original | None = dataclasses.field(default=None, repr=False)

    def with_profile(self, icc_profile: bytes | None) -> "Picture":
        return dataclasses.replace(self, icc_profile=icc_profile)

    def with_notices(self, *notices: str | Literal[False] | None) -> "Picture":
        """Adds those that are not false, so that each can be given as `condition and notice`."""
        return dataclasses.replace(self, notices=(*dict.fromkeys(x for x in self.notices + notices if x),))

    def without_notice(self, *notices: str) -> "Picture":
        return dataclasses.replace(self, notices=tuple(x for x in self.notices if x not in notices))

    def stripped(self) -> "Picture":
        """Drops the metadata, and all that is kept of its file but the digest and the format."""
        original = self.original and self.original._replace(shell=Shell(), is_stripped=True, jpeg=b"")
        if original and original.suffix.lower() not in IMAGE_SUFFIXES:  # It is then part of the file's name.
            original = original._replace(suffix="")
        return dataclasses.replace(self, metadata=Metadata(), original=original)

    def turned(self, orientation: int) -> "Picture":
        """Turns upright a picture whose pixels have this orientation of EXIF."""
        if orientation not in _STEPS:
            return self

        def turn(samples: UInt8[np.ndarray, "rows cols *bands"]) -> UInt8[np.ndarray, "_ _ *bands"]:
            samples = samples[:: _STEPS[orientation][0], :: _STEPS[orientation][1]]
            return np.ascontiguousarray(samples.swapaxes(0, 1) if orientation > 4 else samples)

        alpha = None if self.alpha is None else turn(self.alpha)
        stored = self.stored and self.stored._replace(samples=turn(self.stored.samples))
        return dataclasses.replace(self, pixels=turn(self.pixels), alpha=alpha, stored=stored)

    def in_full_depth(self) -> "Picture":
        """Drops the notice of lost depth if `stored` has every bit, for callers that use `stored`."""
        lost = [notice for notice in self.notices if isinstance(notice, LostDepth)]
        return self.without_notice(*lost) if isinstance(self.stored, Deep) else self

    def changes(self) -> list[str]:
        """Lists how its bare `pixels`, which are what is trained on and scored, differ from its source."""
        transparency = self.alpha is not None and self.alpha.min() < 255 and "left out the transparency"
        profile = bool(self.icc_profile) and "left out the colour profile"
        return list(self.with_notices(transparency, profile).notices)

    def rgb(self) -> UInt8[np.ndarray, "height width 3"]:
        """Returns the pixels, with grey repeated in three channels. Alpha and the profile are not applied."""
        return self.pixels if self.pixels.shape[2] == 3 else np.repeat(self.pixels, 3, axis=2)

    def in_grey(self) -> "Picture":
        """Returns its luma by ITU-R BT.601, as Pillow computes it, without a colour profile."""
        luma = np.asarray(Image.fromarray(self.rgb()).convert("L"))[..., None]
        return dataclasses.replace(self, pixels=luma, icc_profile=None, stored=None)

    def to_array(self) -> UInt8[np.ndarray, "height width *channels"]:
        """Returns grey as [H, W], grey and alpha as [H, W, 2], RGB as [H, W, 3], or RGBA as [H, W, 4]."""
        if self.alpha is not None:
            return np.dstack([self.pixels, self.alpha])
        return self.pixels if self.pixels.shape[2] == 3 else self.pixels[..., 0]

    def to_pil(self) -> Image.Image:
        """Returns a Pillow image with any palette that is stored, but without profile and metadata."""
        if not isinstance(stored := self.stored, Indexed):
            return Image.fromarray(self.to_array())
        image = Image.fromarray(stored.samples[..., 0].astype(bool if is_one_bit(stored.palette) else "u1"))
        if image.mode != "1":
            image.putpalette(stored.palette[:, :3].tobytes())
        image.info.update(transparency_of(stored.palette))
        return image
