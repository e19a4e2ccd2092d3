"""A model with its weights, ready to turn pictures into .lic files and back."""

import dataclasses
import functools
import logging
import os
from typing import NamedTuple

import jax
import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.codec import attachments, rate
from licjax.codec.bundle import DEFAULT_MODEL, Bundle, read_bundle
from licjax.codec.container import Container, malformed
from licjax.codec.layout import Symbols, find_layout
from licjax.codec.payload import PayloadCoder
from licjax.codec.transforms import Transforms
from licjax.coder import get_coder
from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS, Picture, as_picture, check_pixel_limit

_log = logging.getLogger(__name__)


class Coded(NamedTuple):
    container: Container
    symbols: Symbols


class Pipeline:
    """The steps of coding, with their intermediate results in view. `Codec` is the public face of it."""

    def __init__(self, bundle: Bundle, *, coder: str = "jax", max_pixels: int = MAX_PIXELS) -> None:
        self.bundle, self.max_pixels = bundle, max_pixels
        params = jax.device_put(bundle.params())
        layout = find_layout(bundle.model, params)
        self.transforms = Transforms(bundle.model, params, layout)
        self.payload = PayloadCoder(bundle.model, params, layout, get_coder(coder))

    def encode(
        self,
        picture: Picture,
        *,
        quality: float | None = None,
        bpp: float | None = None,
        effort: int | None = None,
    ) -> Coded:
        levels, (height, width, channels) = self.bundle.model.levels, picture.pixels.shape
        rate.check_request(levels, quality, bpp, effort)
        header = Container(
            fingerprint=self.bundle.fingerprint,
            height=height,
            width=width,
            grey=channels == 1,
            alpha=None if picture.alpha is None else attachments.pack_alpha(picture.alpha),
            icc_profile=attachments.pack_profile(picture.icc_profile) if picture.icc_profile else None,
            payload=b"",
        )

        @functools.lru_cache(maxsize=1)  # The latents of a large picture are too big to keep for every try.
        def at_level(level: int) -> Coded:
            chosen_effort = rate.DEFAULT_EFFORT if effort is None else int(effort)
            symbols = self.transforms.analyse(picture.pixels, level, chosen_effort)
            payload = self.payload.encode(symbols, level, height, width)
            return Coded(
                dataclasses.replace(header, level=level if levels > 1 else None, payload=payload), symbols
            )

        def bpp_at(level: int) -> float:
            return 8 * len(at_level(level).container.pack()) / (height * width)

        if bpp is not None:
            return at_level(rate.find_level(bpp_at, levels, float(bpp)))
        return at_level(rate.level_of(rate.DEFAULT_QUALITY if quality is None else quality, levels))

    def decode(self, container: Container) -> tuple[Picture, Symbols]:
        if container.fingerprint != self.bundle.fingerprint:
            raise LicjaxError(
                f"wrong model: the file was written with model {container.fingerprint.hex()}, and this is "
                f"{self.bundle.fingerprint.hex()}; pass the model that compressed it"
            )
        height, width, level = container.height, container.width, container.level or 0
        check_pixel_limit(height, width, self.max_pixels)
        if level >= self.bundle.model.levels:
            raise malformed("its rate level is beyond the model's")
        symbols = self.payload.decode(container.payload, level, height, width)
        alpha, profile = container.alpha, container.icc_profile
        picture = Picture(
            alpha=None if alpha is None else attachments.unpack_alpha(alpha, height, width),
            icc_profile=None if profile is None else attachments.unpack_profile(profile),
            pixels=self.transforms.synthesise(symbols, level, (height, width, 1 if container.grey else 3)),
        )
        return picture, symbols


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
        for notice in picture.notices:
            _log.warning(notice)
        return self._pipeline.encode(picture, quality=quality, bpp=bpp, effort=effort).container.pack()

    def decompress(self, data: bytes) -> UInt8[np.ndarray, "height width *channels"]:
        """The picture in a .lic file, with the channels it was compressed with."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise LicjaxError(f"decompress was given a {type(data).__name__}; pass the bytes of a .lic file")
        return self._pipeline.decode(Container.unpack(bytes(data)))[0].to_array()


def load(
    source: str | os.PathLike[str] = DEFAULT_MODEL, *, coder: str = "jax", max_pixels: int = MAX_PIXELS
) -> Codec:
    """The codec of a training workdir, a bundle, or a shipped model's name.

    `coder` is "jax" or "tfc"; both write the same bytes. Pictures above `max_pixels` are refused.
    """
    return Codec(Pipeline(read_bundle(source), coder=coder, max_pixels=max_pixels))
