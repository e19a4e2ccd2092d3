"""Turns a picture into the contents of a .lic file and back, with one model.

A file is a payload of samples, and fields for all else: alpha, the colour profile, metadata and the source.
The payload is either coded by the model or deflated. `_with_payload` and `_samples_in` know those kinds.
A whole JPEG is another kind of file, which `whole_jpeg.py` knows.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

from licjax.codec import rate
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container, malformed
from licjax.codec.layout import Estimate, Symbols, as_latents, given_symbols
from licjax.codec.payload import OtherLatents
from licjax.codec.sample_coder import SampleCoder
from licjax.codec.search import Objective
from licjax.codec.workers import thread_count
from licjax.coder import get_coder
from licjax.compilation.forks import claim_runtime
from licjax.errors import LicjaxError
from licjax.images.guards import MAX_PIXELS, Loss, check_pixel_limit, one_line_errors
from licjax.images.picture import Alpha, Original, Picture
from licjax.images.reading import open_source
from licjax.loading import catalogue
from licjax.loading.sources import kept_weights, named_bundle, predecessors, shipped_bundle
from licjax.memory import require_memory
from licjax.models.capabilities import LosslessCoding, OwnSearch, Tune, about_mean_of, for_grey, level_count
from licjax.models.model import Model
from licjax.pipeline import alpha, metadata
from licjax.pipeline.described import holds_jpeg
from licjax.pipeline.sample_kinds import DeepColours, PaletteIndices, SampleKind, Samples, kind_in, kind_of
from licjax.pipeline.shown import as_shown, with_invisible_filled
from licjax.pipeline.whole_jpeg import JpegCoder
from licjax.shipped import Jpeg, Lossless2

# Measured: for JAX and a model, for each tile in work (lossy, and lossless), and for each pixel.
_IDLE_GB, _TILE_GB, _PIXEL_GB = 0.5, (0.2, 0.45), 14e-9
_JPEG_GB, _JPEG_PIXEL_GB = 0.8, 20e-9  # Estimates for a whole JPEG, with room for 4:4:4.


class Coded(NamedTuple):
    container: Container
    symbols: Symbols
    """The latents, which are empty if the payload is deflated."""


class Pipeline:
    def __init__(self, bundle: Bundle, *, coder: str = "jax", max_pixels: int = MAX_PIXELS) -> None:
        require_memory(_IDLE_GB, "loading a model")
        claim_runtime()
        self.bundle, self.max_pixels, self._coder_name = bundle, max_pixels, coder
        self.is_lossless = isinstance(bundle.model, LosslessCoding)
        self.keeps_depth = type(bundle.model) is Lossless2  # Only that takes samples of 16 bits.
        self._coder, self._params = get_coder(coder), jax.device_put(bundle.params())
        self._coders: dict[Model, SampleCoder] = {}
        self._relatives: dict[bytes, Pipeline] = {}

    def notices_of(self, picture: Picture) -> tuple[str, ...]:
        """Returns those of a picture's notices that hold for a file of this model."""
        return (picture.in_full_depth() if self.keeps_depth else picture).notices

    def sample_coder(self, *, grey: bool = False, bits: int = 8) -> SampleCoder:
        claim_runtime()
        model = for_grey(self.bundle.model, grey)
        model = model.clone(bits=bits) if bits > 8 else model
        if model not in self._coders:
            self._coders[model] = SampleCoder.of(model, self._params, self._coder)
        return self._coders[model]

    def encode(
        self,
        picture: Picture,
        *,
        quality: float | None = None,
        bpp: float | None = None,
        effort: int | None = None,
        tune: Tune | None = None,
    ) -> Coded:
        model, (height, width, channels) = self.bundle.model, picture.pixels.shape
        rate.check_request(model, quality, bpp, effort, tune)
        self._require_memory(height, width)
        picture, kind, samples, opacity = self._split(picture)
        described, source = metadata.pack(picture)
        header = Container(
            fingerprint=self.bundle.fingerprint,
            height=height,
            width=width,
            grey=channels == 1,
            alpha=None if opacity is None else alpha.pack(opacity),
            icc_profile=metadata.pack_profile(picture.icc_profile),
            metadata=described,
            source=source,
            sample_kind=kind.field,
            payload=b"",
        )
        levels = rate.levels_of(model, tune)

        @functools.lru_cache(maxsize=1)  # The latents of a large picture are too big to keep for every try.
        def coded_at(level: int) -> Coded:
            return self._with_payload(header, kind, samples, level, rate.effort_of(model, effort))

        def bpp_at(index: int) -> float:
            return 8 * len(coded_at(levels[index]).container.pack()) / (height * width)

        if bpp is None:
            return coded_at(rate.level_of(quality, levels))
        metadata_bpp = 8 * len(described or source or b"") / (height * width)
        return coded_at(levels[rate.find_level(bpp_at, len(levels), float(bpp), metadata_bpp)])

    def encode_latents(
        self,
        latents: Mapping[str, Any],
        size: tuple[int, int] | None,
        quality: float | None,
        tune: Tune | None,
    ) -> Container:
        """Codes the latents of an RGB picture of this width and height, or else of all that they cover."""
        rate.check_request(model := self.bundle.model, quality, tune=tune)
        level, coder = rate.level_of(quality, rate.levels_of(model, tune)), self.sample_coder()
        symbols, (width, height) = given_symbols(model, coder.payload.layout, latents, size)
        check_pixel_limit(height, width, self.max_pixels)
        payload = coder.written(symbols, level, (height, width)).payload
        try:
            coder.payload.decode(payload, level, height, width)
        except OtherLatents:
            raise LicjaxError(
                "the model cannot code these latents; keep to the values that it gives"
            ) from None
        return Container(
            fingerprint=self.bundle.fingerprint,
            height=height,
            width=width,
            level=self._stated(level),
            payload=payload,
        )

    def decode(self, container: Container) -> tuple[Picture, Symbols]:
        if holds_jpeg(container):
            data = self.jpeg_in(container)
            with one_line_errors(None, self.max_pixels):
                picture = open_source(data, "", self.max_pixels).picture()
            if picture.pixels.shape != (container.height, container.width, 1 if container.grey else 3):
                raise malformed("its JPEG has another size")
            return dataclasses.replace(picture, original=metadata.original_of(container)), {}
        if container.fingerprint != self.bundle.fingerprint:
            if not (relative := self.relative(container.fingerprint)):
                raise wrong_model(container.fingerprint, self.bundle.fingerprint)
            return relative.decode(container)
        check_pixel_limit(container.height, container.width, self.max_pixels)
        self._require_memory(container.height, container.width)
        kind, (described, notices) = kind_in(container), metadata.metadata_of(container)
        samples, symbols = self._samples_in(container, kind)
        alpha_size = container.height, container.width * (2 if isinstance(kind, DeepColours) else 1)
        opacity = None if container.alpha is None else alpha.unpack(container.alpha, *alpha_size)
        picture = dataclasses.replace(
            kind.join(samples, opacity),
            icc_profile=metadata.profile_of(container),
            metadata=described,
            notices=notices,
            original=metadata.original_of(container),
        )
        return picture, symbols

    def encode_jpeg(self, original: Original, shape: tuple[int, ...]) -> tuple[Container, tuple[str, ...]]:
        """Codes a whole JPEG, whose upright pixels have this shape. Returns notices too."""
        assert self.jpeg
        require_memory(_JPEG_GB + shape[0] * shape[1] * _JPEG_PIXEL_GB, "this JPEG")
        return self.jpeg.encode(original, shape)

    def jpeg_in(self, container: Container) -> bytes:
        if not self.jpeg or self.jpeg.bundle.fingerprint != container.fingerprint:
            raise wrong_model(container.fingerprint, self.bundle.fingerprint)
        check_pixel_limit(container.height, container.width, self.max_pixels)
        require_memory(_JPEG_GB + container.height * container.width * _JPEG_PIXEL_GB, "its JPEG")
        return self.jpeg.decode(container)

    def estimate(self, picture: Picture, coded: Coded) -> tuple[Symbols, Estimate]:
        """Returns a coded picture's latents, even if it was deflated, and the float model's view of each."""
        _, kind, samples, _ = self._split(picture)
        if kind.bits > 8:
            raise LicjaxError("the float model counts the bits of 8-bit samples only; scale these to 8 bits")
        transforms, coder = self.sample_coder(grey=samples.shape[2] == 1)
        symbols = coded.symbols or transforms.analyse(samples, 0, 0)
        as_trained = bool(self.bundle.training.get("config", {}).get("count_escapes"))
        place = coded.container.level or 0, coded.container.height, coded.container.width
        estimate, model = coder.estimate(symbols, *place, escapes=as_trained), self.bundle.model
        return symbols | as_latents(model, {name: symbols[name] for name in about_mean_of(model)}), estimate

    @functools.cached_property
    def lossless(self) -> "Pipeline | None":
        """The pipeline to which the default model, and no other, leaves some pictures."""
        is_default = self.bundle.fingerprint == catalogue.stated_fingerprint(catalogue.DEFAULT_MODEL)
        return self._like(named_bundle(catalogue.LOSSLESS_MODEL)) if is_default else None

    @functools.cached_property
    def jpeg(self) -> JpegCoder | None:
        """What codes whole JPEGs, for the two default models and for a model of JPEGs itself."""
        if isinstance(self.bundle.model, Jpeg):
            return JpegCoder(self.bundle)
        is_default = self.bundle.fingerprint in map(catalogue.stated_fingerprint, catalogue.DEFAULTS)
        return JpegCoder(named_bundle(catalogue.JPEG_MODEL)) if is_default else None

    def relative(self, fingerprint: bytes) -> "Pipeline | None":
        """Finds another model whose files it opens: the lossless one, or earlier weights of its own."""
        if fingerprint not in self._relatives:
            related = [
                *predecessors(self.bundle),
                *([self.lossless.bundle] if self.lossless else []),
            ]
            found = next((x for x in related if x.fingerprint == fingerprint), None)
            if found := found or kept_weights(self.bundle, fingerprint):
                self._relatives[fingerprint] = self._like(found)
        return self._relatives.get(fingerprint)

    def _like(self, bundle: Bundle) -> "Pipeline":
        return Pipeline(bundle, coder=self._coder_name, max_pixels=self.max_pixels)

    def _split(self, picture: Picture) -> tuple[Picture, SampleKind, Samples, Alpha | None]:
        """Returns the picture as this model keeps it, with its kind of samples, those samples, and alpha."""
        if not self.is_lossless:
            picture = as_shown(picture)
            return picture, SampleKind(), with_invisible_filled(picture.pixels, picture.alpha), picture.alpha
        if losses := [notice for notice in self.notices_of(picture) if isinstance(notice, Loss)]:
            raise LicjaxError(
                f"it cannot be kept exactly, since licjax would have {' and '.join(losses)}; "
                "keep the original, or compress it with a quality"
            )
        return picture, (kind := kind_of(picture)), *kind.split(picture)

    def _with_payload(
        self, header: Container, kind: SampleKind, samples: Samples, level: int, effort: int
    ) -> Coded:
        model, coder = self.bundle.model, self.sample_coder(grey=samples.shape[2] == 1, bits=kind.bits)
        loss = Objective.of(self.bundle, level) if effort and not isinstance(model, OwnSearch) else None
        payload, symbols = coder.encode(samples, level, effort, loss)
        if self.is_lossless and (deflated := kind.deflated(samples, to_beat=len(payload))):
            return Coded(dataclasses.replace(header, deflated=True, payload=deflated), {})
        return Coded(dataclasses.replace(header, level=self._stated(level), payload=payload), symbols)

    def _stated(self, level: int) -> int | None:
        return level if level_count(self.bundle.model) > 1 else None

    def _samples_in(self, container: Container, kind: SampleKind) -> tuple[Samples, Symbols]:
        if (level := container.level or 0) >= level_count(self.bundle.model):
            raise malformed("its rate level is beyond the model's")
        if isinstance(kind, DeepColours) and not self.keeps_depth:
            raise malformed("its depth is beyond the model's")
        is_grey = container.grey or isinstance(kind, PaletteIndices)
        shape = container.height, container.width, 1 if is_grey else 3
        if container.deflated:
            return kind.inflated(container.payload, *shape), {}
        return self.sample_coder(grey=is_grey, bits=kind.bits).decode(container.payload, level, shape)

    def _require_memory(self, height: int, width: int) -> None:
        model = self.bundle.model
        at_once = min(thread_count(), 1 + height * width // (model.entropy_tile or model.tile) ** 2)
        needed = _IDLE_GB + at_once * _TILE_GB[self.is_lossless] + height * width * _PIXEL_GB
        require_memory(needed, f"a picture of {width}x{height}")


@functools.cache
def shipped_pipeline(fingerprint: bytes) -> Pipeline:
    return Pipeline(shipped_bundle(fingerprint))


def wrong_model(needed: bytes, *given: bytes) -> LicjaxError:
    return LicjaxError(
        f"wrong model: the file was written with model {needed.hex()}, not with "
        f"{' or '.join(fingerprint.hex() for fingerprint in given)}; pass the model that compressed it"
    )
