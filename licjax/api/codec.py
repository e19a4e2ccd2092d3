"""Turns pictures into the bytes of .lic files and back, with one model."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
import PIL.Image
from flax.core import unfreeze
from jaxtyping import ArrayLike, Float, Num, UInt, UInt8

from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.codec.definitions import Classes, DefinedIn, fits, named_classes
from licjax.codec.layout import by_position
from licjax.errors import LicjaxError
from licjax.files import write_output
from licjax.images import MAX_PIXELS, Picture, as_picture
from licjax.images.picture import Deep
from licjax.loading.catalogue import DEFAULT_MODEL
from licjax.loading.sources import keep_weights, read_bundle
from licjax.models.capabilities import Tune
from licjax.models.model import Model, Params, bare_params
from licjax.pipeline import choice
from licjax.pipeline.pipeline import Pipeline
from licjax.pipeline.stripping import anonymous

PathLike = str | os.PathLike[str]

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Inspection:
    """Holds what goes into a picture's file. The grids cover the picture padded to the model's stride."""

    latents: dict[str, Num[np.ndarray, "rows cols channels"]]
    """The numbers that are coded, by name. They are whole, unless they are rounded about their means."""
    bits: dict[str, Float[np.ndarray, "rows cols channels"]]
    """What the float entropy model charges for each of them."""
    bit_map: Float[np.ndarray, "rows cols"]
    """All those bits on the grid of the finest latent."""
    means: dict[str, Float[np.ndarray, "rows cols channels"]]
    """What that model expects each number to be. A `Categorical` or a `FactorisedDensity` gives none."""
    scales: dict[str, Float[np.ndarray, "rows cols channels"]]
    """The scale of a `Gaussian`, `Laplace` or `Logistic`, or the standard deviation of a whole `Mixture`."""


class Codec:
    """Compresses and decompresses pictures with one model. Get one from `licjax.load`, or from `Codec.of`."""

    def __init__(self, pipeline: Pipeline, *, is_named: bool = True) -> None:
        self._pipeline, self._is_named = pipeline, is_named

    @classmethod
    def of(cls, model: Model, params: Params) -> Self:
        """Returns the codec of a model with your own parameters, such as `licjax.functional.init`'s."""
        params = unfreeze(bare_params(params))
        if not fits(model, params):
            remedy = "give the model that they were made for"
            raise LicjaxError(f"these are not the parameters of this {type(model).__name__}; {remedy}")
        return cls(Pipeline(Bundle.of(model, jax.tree.map(lambda x: np.array(x, np.float32), params))))

    @property
    def model(self) -> Model:
        """Returns the Flax module."""
        return self._pipeline.bundle.model

    @property
    def params(self) -> Params:
        """Returns a copy of its parameters, for `licjax.functional`."""
        return jax.tree.map(np.copy, self._pipeline.bundle.params())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes a bundle, which `licjax.load` and the commands read."""
        write_output(Path(path), self._pipeline.bundle.to_bytes(), overwrite=overwrite)

    def compress(
        self,
        image: UInt[np.ndarray, "height width *channels"] | PIL.Image.Image,
        *,
        quality: float | None = None,
        bpp: float | None = None,
        effort: int | None = None,
        tune: Tune | None = None,
        strip: bool = False,
    ) -> bytes:
        """Returns the .lic file for a PIL image or a uint8 array: grey or RGB, with or without alpha.

        The lossless model also takes uint16, and keeps all 16 bits.

        Args:
            quality: From 1 to 100, for a model of many rates. Default: 50.
            bpp: In its place: the file has at most this many bits per pixel, and at least 97% of them.
            effort: From 0 to 4, encoding time for a smaller file. Default: 2 for `photo`, and else 0.
            tune: "perceptual", the default where the model has it, or "psnr".
            strip: Drops a PIL image's metadata, with any place in it, and the rest of its file.
        """
        picture = as_picture(image, max_pixels=self._pipeline.max_pixels, deep=self._pipeline.keeps_depth)
        return file_of(self, picture, strip=strip, quality=quality, bpp=bpp, effort=effort, tune=tune)

    def compress_latents(
        self,
        latents: Mapping[str, Num[ArrayLike, "rows cols channels"]],
        size: tuple[int, int] | None = None,
        *,
        quality: float | None = None,
        tune: Tune | None = None,
    ) -> bytes:
        """Returns the .lic file for latents of your own, which this model then decodes like any other.

        Args:
            latents: By name, as `inspect` or `licjax.functional.analysis` give them. They are rounded.
            size: The picture's width and height, if the latents cover padding too.
            quality: That which they were made for, as is `tune`.
        """
        _keep_unfinished(self)
        return self._pipeline.encode_latents(latents, size, quality, tune).pack()

    def decompress(self, data: bytes) -> UInt[np.ndarray, "height width *channels"]:
        """Returns the picture in a .lic file, upright, with the channels it was compressed with.

        It is uint8, or uint16 if the file keeps more than 8 bits. A palette is applied. Its indices, and
        metadata, come through `licjax.decompress_files` and `licjax.pillow`.
        """
        if not isinstance(data, bytes | bytearray | memoryview):
            raise LicjaxError(f"decompress was given a {type(data).__name__}; pass the bytes of a .lic file")
        picture, _ = self._pipeline.decode(Container.unpack(bytes(data)))
        if picture.icc_profile:
            _log.warning("an array cannot hold this picture's colour profile; licjax.pillow keeps it")
        if isinstance(picture.stored, Deep):
            samples = picture.stored.samples
            return samples[..., 0] if samples.shape[2] == 1 else samples
        return picture.to_array()

    def inspect(
        self,
        image: UInt8[np.ndarray, "height width *channels"] | PIL.Image.Image,
        *,
        quality: float | None = None,
        effort: int | None = None,
        tune: Tune | None = None,
    ) -> Inspection:
        """Returns the latents that `compress` would code, with the bits, mean and scale of each number."""
        picture = as_picture(image, max_pixels=self._pipeline.max_pixels)
        coded = self._pipeline.encode(picture, quality=quality, effort=effort, tune=tune)
        latents, (bits, means, scales) = self._pipeline.estimate(picture, coded)
        return Inspection(latents, bits, by_position(bits), means, scales)


Models = Codec | PathLike | Iterable[Codec | PathLike]


def load(
    source: PathLike | None = None,
    *,
    coder: str = "jax",
    max_pixels: int = MAX_PIXELS,
    defined_in: DefinedIn = None,
) -> Codec:
    """Returns the codec of a training workdir, a bundle, or a shipped model's name.

    With none, it is "photo", but a picture that is given no rate is coded losslessly if that is smaller.

    Args:
        coder: "jax" or "tfc". Both write the same bytes.
        max_pixels: Larger pictures are refused.
        defined_in: The Python file that defines a model of your own, unless you have imported its class.
            That file is run. A bundle itself never runs code.
    """
    bundle = read_bundle(DEFAULT_MODEL if source is None else source, named_classes(defined_in))
    return Codec(Pipeline(bundle, coder=coder, max_pixels=max_pixels), is_named=source is not None)


def encode(codec: Codec, picture: Picture, strip: bool, **request: Any) -> tuple[Container, tuple[str, ...]]:
    """Codes a picture for an array, a file or Pillow alike. Returns the file's contents, and notices."""
    picture = anonymous(picture) if strip else picture
    _keep_unfinished(codec)
    return choice.compress(codec._pipeline, picture, is_named=codec._is_named, **request)


def _keep_unfinished(codec: Codec) -> None:
    if (bundle := codec._pipeline.bundle).workdir and bundle.unfinished:
        keep_weights(bundle)


def file_of(codec: Codec, picture: Picture, **request: Any) -> bytes:
    """Returns a picture's file, and logs its notices."""
    container, notices = encode(codec, picture, **request)
    for notice in notices:
        _log.warning(notice)
    return container.pack()


def pipeline_of(model: Codec | PathLike, classes: Classes = (), **options: Any) -> Pipeline:
    """Returns a codec's own pipeline, or else loads the model of that name with these options."""
    if isinstance(model, Codec):
        return model._pipeline
    if not isinstance(model, str | os.PathLike):
        remedy = "give a workdir, a bundle, or licjax.Codec.of(model, params)"
        raise LicjaxError(f"a {type(model).__name__} is no model with weights; {remedy}")
    return Pipeline(read_bundle(model, classes), **options)


def listed(given: Any) -> list[Any]:
    """Makes a list of an argument that may be None, one thing, or several."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]
