"""What each format's reader gives: a file whose header has been read, and whose pixels have not."""

import dataclasses
import importlib
import io
from collections.abc import Callable, Iterable
from typing import NamedTuple

from PIL import Image, ImageFile

from licjax.images.formats import FORMATS
from licjax.images.metadata.record import Metadata
from licjax.images.picture import FRAMES_DROPPED, Picture, Shell
from licjax.images.profiles import vet_profile
from licjax.images.samples import convert_samples


class Source(NamedTuple):
    height: int
    width: int
    decode: Callable[[], Picture]
    metadata: Metadata
    """As the file states it, before any turn."""
    shell: Callable[[], Shell]
    own_orientation: int | None = None
    """If the format has its own, which then overrules the metadata's."""
    is_upright: bool = False
    """Whether the size and the decoder have that applied already."""

    def orientation(self) -> int:
        return self.own_orientation or self.metadata.orientation()

    def picture(self) -> Picture:
        return finished(self.decode(), self.metadata, self.orientation(), is_upright=self.is_upright)


def finished(picture: Picture, found: Metadata, orientation: int | None, *, is_upright: bool) -> Picture:
    """Turns a picture upright, vets its profile and corrects its metadata. None marks an edited one."""
    picture = vet_profile(picture).turned(1 if is_upright else orientation or 1)
    metadata = found.within_limit().upright(orientation, *picture.pixels.shape[:2])
    notices = ["left metadata of over 4 MB to --format original"] * (found.within_limit() != found)
    return dataclasses.replace(picture, metadata=metadata).with_notices(*notices)


def pillow_image(data: bytes, name: str) -> ImageFile.ImageFile:
    """Opens a file with one plugin of Pillow, and unlike `Image.open` passes on its reason for refusing."""
    importlib.import_module(f"PIL.{FORMATS[name].module}")
    return Image.OPEN[name][0](io.BytesIO(data), "")


def first_frame(image: ImageFile.ImageFile) -> Picture:
    picture = convert_samples(image)
    try:
        several = getattr(image, "is_animated", False)
    except Exception:  # Of any type, from a later frame that is damaged.
        several = True
    return picture.with_notices(*[FRAMES_DROPPED] * several)


def blanked(data: bytes, holes: Iterable[slice]) -> bytes:
    """Overwrites some stretches with zeros, so that everything else keeps its offset."""
    copy = bytearray(data)
    for hole in holes:
        copy[hole] = bytes(len(range(len(copy))[hole]))
    return bytes(copy)
