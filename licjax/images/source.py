"""A file whose header has been read, and whose pixels have not."""

import importlib
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from PIL import Image, ImageFile

from licjax.images.extras import FRAMES_DROPPED
from licjax.images.formats import FORMATS
from licjax.images.picture import Picture
from licjax.images.samples import convert_samples


class Source(NamedTuple):
    height: int
    width: int
    decode: Callable[[], Picture]
    orientation: int | None = None
    """If the format has its own, which then overrules the metadata's."""
    is_upright: bool = False
    """Whether the size and the decoder have that applied already."""


def pillow_image(file: BinaryIO, name: str) -> ImageFile.ImageFile:
    """Unlike `Image.open`, this imports one plugin only, and passes on its reason for refusing a file."""
    importlib.import_module(f"PIL.{FORMATS[name].module}")
    file.seek(0)
    return Image.OPEN[name][0](file, "")


def source_of(image: ImageFile.ImageFile, decode: Callable[[], Picture] | None = None) -> Source:
    def first_frame() -> Picture:
        picture = decode() if decode else convert_samples(image)
        try:
            several = getattr(image, "is_animated", False)
        except Exception:  # Of any type, from a later frame that is damaged.
            several = True
        # Frees Pillow's copy of the pixels before turning makes another.
        image.close()
        return picture.with_notices(FRAMES_DROPPED) if several else picture

    return Source(image.height, image.width, first_frame)
