"""The steps from a picture to the contents of a file and back, with their intermediate results in view."""

import dataclasses
import functools
from typing import NamedTuple

import jax

from licjax.codec import alpha, attachments, metadata, rate
from licjax.codec.bundle import (
    DEFAULT_MODEL,
    LOSSLESS_MODEL,
    SHIPPED,
    SUFFIX,
    Bundle,
    predecessors,
    read_bundle,
    stated_fingerprint,
)
from licjax.codec.container import Container, malformed
from licjax.codec.invisible import with_invisible_filled
from licjax.codec.layout import Estimate, Symbols, find_layout
from licjax.codec.payload import PayloadCoder
from licjax.codec.sample_forms import Form, Samples
from licjax.codec.search import Objective, search
from licjax.codec.shown import as_shown
from licjax.codec.transforms import Transforms, Verbatim
from licjax.codec.workers import meanwhile, thread_count
from licjax.coder import get_coder
from licjax.compilation.forks import claim_runtime
from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS, Picture, check_pixel_limit
from licjax.images.picture import Loss
from licjax.memory import require_memory
from licjax.models.model import Model, Tune

_CLOSE, _SPARSE = 1.25, 20
# Measured: for JAX and a model, for each tile in work (lossy, and lossless), and for each pixel.
_IDLE_GB, _TILE_GB, _PIXEL_GB = 0.5, (0.2, 0.45), 14e-9


class Coded(NamedTuple):
    container: Container
    symbols: Symbols
    """Empty if the payload is deflated pixels."""


class Halves(NamedTuple):
    transforms: Transforms
    payload: PayloadCoder


def wrong_model(needed: bytes, *given: bytes) -> LicjaxError:
    return LicjaxError(
        f"wrong model: the file was written with model {needed.hex()}, not with "
        f"{' or '.join(fingerprint.hex() for fingerprint in given)}; pass the model that compressed it"
    )


class Pipeline:
    def __init__(self, bundle: Bundle, *, coder: str = "jax", max_pixels: int = MAX_PIXELS) -> None:
        require_memory(_IDLE_GB, "loading a model")
        claim_runtime()
        self.bundle, self.max_pixels = bundle, max_pixels
        self._coder_name = coder
        self._coder, self._params = get_coder(coder), jax.device_put(bundle.params())
        self._halves: dict[Model, Halves] = {}

    @property
    def keeps_depth(self) -> bool:
        """Whether its model takes samples of 16 bits."""
        return Verbatim.serves(self.bundle.model)

    def as_kept(self, picture: Picture) -> Picture:
        """With the notices that hold for this model."""
        return picture.in_full_depth() if self.keeps_depth else picture

    def halves(self, *, grey: bool = False, bits: int = 8) -> Halves:
        claim_runtime()
        model = self.bundle.model.for_grey() if grey else self.bundle.model
        model = model.clone(bits=bits) if bits > 8 else model
        if model not in self._halves:
            parts = model, self._params, find_layout(model, self._params)
            transforms = Verbatim(*parts) if self.keeps_depth else Transforms(*parts)
            self._halves[model] = Halves(transforms, PayloadCoder(*parts, self._coder))
        return self._halves[model]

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
        if model.lossless:
            _refuse_losses(self.as_kept(picture))
        else:
            picture = as_shown(picture)
        form, samples = self._as_coded(picture)
        opacity, (described, source) = form.alpha_of(picture), metadata.pack(picture)
        header = Container(
            fingerprint=self.bundle.fingerprint,
            height=height,
            width=width,
            grey=channels == 1,
            alpha=None if opacity is None else alpha.pack(opacity),
            icc_profile=attachments.pack_profile(picture.icc_profile) if picture.icc_profile else None,
            metadata=described,
            source=source,
            form=form.pack(),
            payload=b"",
        )
        transforms, coder = self.halves(grey=samples.shape[2] == 1, bits=form.bits)

        def written(symbols: Symbols, level: int) -> Coded:
            if model.rounds_about_mean:
                coder.round_about_means(symbols, level, height, width)
            payload = coder.encode(symbols, level, height, width)
            stored_level = level if model.levels > 1 else None
            return Coded(dataclasses.replace(header, level=stored_level, payload=payload), symbols)

        @functools.lru_cache(maxsize=1)  # The latents of a large picture are too big to keep for every try.
        def at_level(level: int) -> Coded:
            spent, own = rate.effort_of(model, effort), rate.has_own_search(model)
            with meanwhile(coder.prepare_encoding, height, width):
                symbols = transforms.analyse(samples, level, spent * own)
            plain = written(symbols, level)
            return plain if own or not spent else searched(plain, level, spent)

        def searched(plain: Coded, level: int, effort: int) -> Coded:
            """The better of two real files, so that the search never makes the loss worse."""
            loss = Objective.of(self.bundle, level).for_size(model, height, width)

            def measured(coded: Coded) -> tuple[float, float]:
                decoded = transforms.synthesise(coded.symbols, level, samples.shape)
                return 8 * len(coded.container.payload) / (height * width), loss.distortion(samples, decoded)

            before = measured(plain)
            loss = loss.weighted_at(*before)
            found = written(search(transforms, samples, level, effort, loss), level)
            return found if loss.value(*measured(found)) < loss.value(*before) else plain

        levels = rate.levels_of(model, tune)

        def bpp_at(index: int) -> float:
            return 8 * len(at_level(levels[index]).container.pack()) / (height * width)

        if bpp is not None:
            metadata_bpp = 8 * len(described or source or b"") / (height * width)
            return at_level(levels[rate.find_level(bpp_at, len(levels), float(bpp), metadata_bpp)])
        coded = at_level(rate.level_of(quality, levels))
        if model.lossless and (deflated := self._deflated(form, samples, len(coded.container.payload))):
            return Coded(dataclasses.replace(header, deflated=True, payload=deflated), {})
        return coded

    def _require_memory(self, height: int, width: int) -> None:
        model = self.bundle.model
        at_once = min(thread_count(), 1 + height * width // (model.entropy_tile or model.tile) ** 2)
        needed = _IDLE_GB + at_once * _TILE_GB[model.lossless] + height * width * _PIXEL_GB
        require_memory(needed, f"a picture of {width}x{height}")

    def _deflated(self, form: Form, samples: Samples, modelled: int) -> bytes | None:
        """If that is smaller. PNG's filters are slow, so they are tried only where they have a chance."""
        best = form.deflate(samples)
        if len(best) < _CLOSE * modelled or _SPARSE * len(best) < samples.nbytes:
            best = min(best, form.deflate_as_png(samples) or best, key=len)
        return best if len(best) < modelled else None

    def _as_coded(self, picture: Picture) -> tuple[Form, Samples]:
        if not self.bundle.model.lossless:
            return Form(), with_invisible_filled(picture.pixels, picture.alpha)
        form = Form.of(picture.stored)
        return form, form.samples_of(picture)

    def estimate(self, picture: Picture, coded: Coded) -> tuple[Symbols, Estimate]:
        """A coded picture's latents, even if it was deflated instead, and the float model's view of each."""
        form, samples = self._as_coded(picture)
        if form.bits > 8:
            raise LicjaxError(
                "the float model counts the bits of 8-bit samples only; scale the picture to those"
            )
        transforms, coder = self.halves(grey=samples.shape[2] == 1)
        symbols = coded.symbols or transforms.analyse(samples, 0, 0)
        as_trained = bool(self.bundle.training.get("config", {}).get("count_escapes"))
        place = coded.container.level or 0, coded.container.height, coded.container.width
        return symbols, coder.estimate(symbols, *place, escapes=as_trained)

    @functools.cached_property
    def lossless(self) -> "Pipeline | None":
        """The pipeline to which the default model, and no other, leaves some pictures."""
        is_default = self.bundle.fingerprint == stated_fingerprint(DEFAULT_MODEL)
        return self._of(read_bundle(SHIPPED / (LOSSLESS_MODEL + SUFFIX))) if is_default else None

    @functools.cached_property
    def _relatives(self) -> dict[bytes, "Pipeline"]:
        """A shipped model's name opens all that it has written: losslessly, or in earlier releases."""
        related = [*map(self._of, predecessors(self.bundle)), *filter(None, [self.lossless])]
        return {pipeline.bundle.fingerprint: pipeline for pipeline in related}

    def _of(self, bundle: Bundle) -> "Pipeline":
        return Pipeline(bundle, coder=self._coder_name, max_pixels=self.max_pixels)

    def decode(self, container: Container) -> tuple[Picture, Symbols]:
        if container.fingerprint != self.bundle.fingerprint:
            if container.fingerprint not in self._relatives:
                raise wrong_model(container.fingerprint, self.bundle.fingerprint)
            return self._relatives[container.fingerprint].decode(container)
        height, width, level = container.height, container.width, container.level or 0
        check_pixel_limit(height, width, self.max_pixels)
        self._require_memory(height, width)
        if level >= self.bundle.model.levels:
            raise malformed("its rate level is beyond the model's")
        form, (described, notices) = Form.in_file(container), metadata.metadata_of(container)
        if form.deep and not self.keeps_depth:
            raise malformed("its depth is beyond the model's")
        shape = (height, width, 1 if container.grey or form.palette is not None else 3)
        if container.deflated:
            symbols, samples = {}, form.inflate(container.payload, shape)
        else:
            transforms, coder = self.halves(grey=shape[2] == 1, bits=form.bits)
            coder.records(container.payload, height, width)
            with meanwhile(transforms.prepare_synthesis, level, height, width):
                symbols = coder.decode(container.payload, level, height, width)
            samples = transforms.synthesise(symbols, level, shape)
        profile, across = container.icc_profile, 2 * width if form.deep else width
        picture = dataclasses.replace(
            form.picture_of(
                samples, None if container.alpha is None else alpha.unpack(container.alpha, height, across)
            ),
            icc_profile=None if profile is None else attachments.unpack_profile(profile),
            metadata=described,
            notices=notices,
            original=metadata.original_of(container),
        )
        return picture, symbols


def _refuse_losses(picture: Picture) -> None:
    losses = [notice for notice in picture.notices if isinstance(notice, Loss)]
    if losses:
        raise LicjaxError(
            f"it cannot be kept exactly, since licjax would have {' and '.join(losses)}; "
            "keep the original, or compress it with a quality"
        )
