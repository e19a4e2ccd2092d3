"""The one form in which licjax holds an image."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images.formats import IMAGE_SUFFIXES
from licjax.images.metadata.record import Metadata
from licjax.images.stored import Deep, Indexed, Premultiplied


class Loss(str):
    """A notice that samples were changed or left out, so that no file can give the original back."""


class LostDepth(Loss):
    """`pixels` have fewer bits than the source. `stored` may still have them all."""


FRAMES_DROPPED = Loss("kept one frame and dropped the others")
CHANNELS_DROPPED = Loss("dropped extra channels that are not marked as alpha")
PREMULTIPLIED = Loss("divided alpha out of premultiplied colours")

# For each orientation of EXIF, the steps along the stored rows and columns. Those above 4 then swap the axes.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 5: (1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}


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

    def beside(self) -> "Original":
        """For a picture whose pixels cannot go back into the shell."""
        is_kept = self.shell.has_more or self.format in ("JPEG", "PNG", "TIFF", "WEBP")
        return self._replace(shell=self.shell._replace(orientation=0) if is_kept else Shell())


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    """An upright 8-bit image.

    Attributes:
        pixels: Three channels for colour, one for grey.
        alpha: Opacity, not premultiplied. None if the source had none.
        icc_profile: The colour space of `pixels`. None means sRGB.
        notices: One line for each thing that reading changed or dropped, without the file's name.
        stored: The samples that `pixels` were derived from, if the source held no plain 8-bit colours.
        original: Only in a picture that is read for compressing.
    """

    pixels: UInt8[np.ndarray, "height width channels"]
    alpha: UInt8[np.ndarray, "height width"] | None = None
    icc_profile: bytes | None = dataclasses.field(default=None, repr=False)
    notices: tuple[str, ...] = ()
    metadata: Metadata = dataclasses.field(default=Metadata(), repr=False)
    stored: Deep | Indexed | Premultiplied | None = None
    original: Original | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        pixels, alpha = self.pixels, self.alpha
        if pixels.dtype != np.uint8 or pixels.shape[2:] not in ((1,), (3,)) or not pixels.size:
            raise LicjaxError(
                f"a Picture's pixels are uint8 [height, width, 1 or 3], not {pixels.dtype} "
                f"{list(pixels.shape)}; build it with as_picture"
            )
        if alpha is not None and (alpha.dtype != np.uint8 or alpha.shape != pixels.shape[:2]):
            raise LicjaxError(
                f"this Picture's alpha must be uint8 {list(pixels.shape[:2])}, not {alpha.dtype} "
                f"{list(alpha.shape)}; build it with as_picture"
            )

    @classmethod
    def of_stored(
        cls, stored: Indexed | Premultiplied, alpha: UInt8[np.ndarray, "height width"] | None = None
    ) -> "Picture":
        """`alpha` is for samples that do not have theirs in a palette."""
        if isinstance(stored, Premultiplied):
            return cls(stored.samples if alpha is None else stored.straight(alpha), alpha, stored=stored)
        indices, palette = stored.samples[..., 0], stored.palette
        alpha = palette[:, -1][indices] if stored.has_alpha else alpha
        return cls(palette[:, : 1 if stored.is_one_bit else 3][indices], alpha, stored=stored)

    def with_notices(self, *notices: str) -> "Picture":
        """The same picture with more notices."""
        return dataclasses.replace(self, notices=tuple(dict.fromkeys(self.notices + notices)))

    @property
    def lost_inks(self) -> bool:
        """Whether its pixels were converted from CMYK or Lab."""
        return any(notice.startswith(("converted CMYK", "converted Lab")) for notice in self.notices)

    def without_notice(self, notice: str) -> "Picture":
        return dataclasses.replace(self, notices=tuple(x for x in self.notices if x != notice))

    def stripped(self) -> "Picture":
        """Drops the metadata, and all that is kept of its file but the digest and the format."""
        original = self.original and self.original._replace(shell=Shell(), is_stripped=True)
        if original and original.suffix.lower() not in IMAGE_SUFFIXES:  # It is then part of the file's name.
            original = original._replace(suffix="")
        return dataclasses.replace(self, metadata=Metadata(), original=original)

    def turned(self, orientation: int) -> "Picture":
        """Turns upright a picture whose pixels have this orientation of EXIF."""
        if orientation == 1:
            return self

        def turn(samples: UInt8[np.ndarray, "rows cols *bands"]) -> UInt8[np.ndarray, "_ _ *bands"]:
            samples = samples[:: _STEPS[orientation][0], :: _STEPS[orientation][1]]
            return np.ascontiguousarray(samples.swapaxes(0, 1) if orientation > 4 else samples)

        alpha = None if self.alpha is None else turn(self.alpha)
        stored = self.stored and self.stored._replace(samples=turn(self.stored.samples))
        return dataclasses.replace(self, pixels=turn(self.pixels), alpha=alpha, stored=stored)

    def in_full_depth(self) -> "Picture":
        """For those who use `stored`: without the notice of its depth, if that has every bit."""
        kept = (x for x in self.notices if not (isinstance(x, LostDepth) and isinstance(self.stored, Deep)))
        return dataclasses.replace(self, notices=tuple(kept))

    def changes(self) -> list[str]:
        """How its bare `pixels`, which are what is trained on and scored, differ from its source."""
        found = list(self.notices)
        if self.alpha is not None and self.alpha.min() < 255:
            found.append("left out the transparency")
        return found + ["left out the colour profile"] * bool(self.icc_profile)

    def rgb(self) -> UInt8[np.ndarray, "height width 3"]:
        """The pixels, with grey repeated in three channels. Alpha and the profile are not applied."""
        return self.pixels if self.pixels.shape[2] == 3 else np.repeat(self.pixels, 3, axis=2)

    def in_grey(self) -> "Picture":
        """Its luma by ITU-R BT.601, as Pillow computes it, without a colour profile."""
        luma = np.asarray(Image.fromarray(self.rgb()).convert("L"))[..., None]
        return dataclasses.replace(self, pixels=luma, icc_profile=None, stored=None)

    def to_array(self) -> UInt8[np.ndarray, "height width *channels"]:
        """Grey as [H, W], grey and alpha as [H, W, 2], RGB as [H, W, 3], or RGBA as [H, W, 4]."""
        if self.alpha is not None:
            return np.dstack([self.pixels, self.alpha])
        return self.pixels if self.pixels.shape[2] == 3 else self.pixels[..., 0]

    def to_pil(self) -> Image.Image:
        """An image of mode L, LA, RGB or RGBA, with the profile in `info["icc_profile"]`."""
        image = Image.fromarray(self.to_array())
        if self.icc_profile:
            image.info["icc_profile"] = self.icc_profile
        return image
