"""Puts a JPEG file into a .lic file so that its very bytes come back, and takes it out again.

Such a file has no fields for metadata or a profile. They are read from the JPEG's own segments.
"""

import contextlib
import dataclasses
import functools

import numpy as np

from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.errors import LicjaxError
from licjax.images import Picture, jpeg
from licjax.images.guards import MAX_PIXELS, check_pixel_limit, one_line_errors
from licjax.images.picture import Original
from licjax.images.reading import digest_of, open_source
from licjax.pipeline import metadata
from licjax.pipeline.sample_kinds import WholeJpeg
from licjax.shipped.jpeg import payload
from licjax.shipped.jpeg.coding import PlaneCoder
from licjax.shipped.jpeg.frame import Unusual


class JpegCoder:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle

    @functools.cached_property
    def _planes(self) -> PlaneCoder:
        return PlaneCoder(self.bundle.model, self.bundle.params())  # type: ignore[arg-type]

    def encode(self, original: Original, shape: tuple[int, ...]) -> tuple[Container, tuple[str, ...]]:
        """Returns the file's contents, and a notice if the JPEG is stored as it is."""
        data, cause = original.jpeg, "it does not shrink"
        try:
            packed = min(data, payload.pack(data, self._planes), key=len)
        except Unusual as error:
            packed, cause = data, str(error)
        container = Container(
            fingerprint=self.bundle.fingerprint,
            height=shape[0],
            width=shape[1],
            grey=shape[2] == 1,
            sample_kind=WholeJpeg.field,
            source=metadata.source_header(original),
            deflated=packed is data,
            payload=packed,
        )
        return container, (f"stored the JPEG as it is, since {cause}",) * container.deflated

    def decode(self, container: Container) -> bytes:
        sides = container.height, container.width
        return (
            container.payload
            if container.deflated
            else payload.unpack(container.payload, self._planes, sides)
        )


def holds_jpeg(container: Container) -> bool:
    return container.sample_kind == WholeJpeg.field


def unread_jpeg(data: bytes, suffix: str | None, max_pixels: int) -> tuple[Original, tuple[int, ...]]:
    """Describes a JPEG whose pixels cannot be read, such as one of 12 bits, so that it can be stored."""
    with one_line_errors(None, max_pixels):
        check_pixel_limit(*(shape := jpeg.size_in(data))[:2], max_pixels)
    return Original(digest_of(data), "JPEG", ".jpg" if suffix is None else suffix, jpeg=data), shape


def described(container: Container) -> Picture:
    """Returns a file's profile and metadata in a picture without real pixels. Nothing is decoded."""
    blank = Picture(
        np.broadcast_to(np.uint8(0), (container.height, container.width, 1 if container.grey else 3))
    )
    if not holds_jpeg(container):
        found, _ = metadata.metadata_of(container)
        return dataclasses.replace(blank, icc_profile=metadata.profile_of(container), metadata=found)
    data = container.payload if container.deflated else payload.skeleton_of(container.payload)
    with contextlib.suppress(LicjaxError), one_line_errors(None, MAX_PIXELS):  # Such as a JPEG of 12 bits.
        source, blank = open_source(data, "", 2**32), blank.with_profile(jpeg.profile_in(data))
        return source._replace(decode=lambda: blank, is_upright=True).picture()
    return blank
