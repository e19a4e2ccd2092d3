"""A model with its weights, ready to turn pictures into .lic files and back."""

import logging
import os

import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.codec.bundle import DEFAULT_MODEL, read_for_compressing
from licjax.codec.container import Container
from licjax.codec.pipeline import Pipeline
from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS, as_picture

_log = logging.getLogger(__name__)


class Codec:
    """Compresses and decompresses pictures with one model. Get one from `licjax.load`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    def compress(
        self,
        image: UInt8[np.ndarray, "height width *channels"] | PIL.Image.Image,
        *,
        quality: float | None = None,
        bpp: float | None = None,
        effort: int | None = None,
    ) -> bytes:
        """The .lic file for a PIL image or a uint8 array: grey or RGB, with or without alpha.

        With a model of many rates, give a `quality` from 1 to 100 (default 50), or `bpp`: the file then has
        at most that many bits per pixel, and at least 97% of them. `effort`, from 0 to 4 (default 2), buys a
        smaller file with encoding time.
        """
        picture = as_picture(image, max_pixels=self._pipeline.max_pixels)
        container, _ = self._pipeline.encode(picture, quality=quality, bpp=bpp, effort=effort)
        for notice in picture.notices:
            _log.warning(notice)
        return container.pack()

    def decompress(self, data: bytes) -> UInt8[np.ndarray, "height width *channels"]:
        """The picture in a .lic file, with the channels it was compressed with."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise LicjaxError(f"decompress was given a {type(data).__name__}; pass the bytes of a .lic file")
        picture, _ = self._pipeline.decode(Container.unpack(bytes(data)))
        if picture.icc_profile:
            _log.warning("an array cannot hold this picture's colour profile; licjax.pillow keeps it")
        return picture.to_array()


def load(
    source: str | os.PathLike[str] = DEFAULT_MODEL, *, coder: str = "jax", max_pixels: int = MAX_PIXELS
) -> Codec:
    """The codec of a training workdir, a bundle, or a shipped model's name.

    `coder` is "jax" or "tfc"; both write the same bytes. Pictures above `max_pixels` are refused.
    """
    return Codec(Pipeline(read_for_compressing(source), coder=coder, max_pixels=max_pixels))
