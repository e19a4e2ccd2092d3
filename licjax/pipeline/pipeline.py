"""The steps from a picture to the contents of a file and back, with their intermediate results in view."""

import dataclasses
import functools
from typing import NamedTuple

import jax

from licjax.codec import rate
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container, malformed
from licjax.codec.layout import Estimate, Symbols
from licjax.codec.sample_coder import SampleCoder
from licjax.codec.search import Objective
from licjax.codec.workers import thread_count
from licjax.coder import get_coder
from licjax.compilation.forks import claim_runtime
from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS, Picture, check_pixel_limit
from licjax.images.picture import Loss
from licjax.loading.catalogue import (
    DEFAULT_MODEL,
    LOSSLESS_MODEL,
    named_bundle,
    predecessors,
    shipped_bundle,
    stated_fingerprint,
)
from licjax.memory import require_memory
from licjax.models.capabilities import LosslessCoding, OwnSearch, Tune, for_grey, level_count
from licjax.models.model import Model
from licjax.pipeline import alpha, attachments, metadata
from licjax.pipeline.invisible import with_invisible_filled
from licjax.pipeline.sample_forms import Form, Samples
from licjax.pipeline.shown import as_shown
from licjax.shipped import Lossless2

_CLOSE, _SPARSE = 1.25, 20
# Measured: for JAX and a model, for each tile in work (lossy, and lossless), and for each pixel.
_IDLE_GB, _TILE_GB, _PIXEL_GB = 0.5, (0.2, 0.45), 14e-9


class Coded(NamedTuple):
    container: Container
    symbols: Symbols
    """Empty if the payload is deflated pixels."""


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
        self._coders: dict[Model, SampleCoder] = {}

    @property
    def keeps_depth(self) -> bool:
        """Whether its model takes samples of 16 bits."""
        return type(self.bundle.model) is Lossless2

    def as_kept(self, picture: Picture) -> Picture:
        """With the notices that hold for this model."""
        return picture.in_full_depth() if self.keeps_depth else picture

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
        if isinstance(model, LosslessCoding):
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
        coder, spent = (
            self.sample_coder(grey=samples.shape[2] == 1, bits=form.bits),
            rate.effort_of(model, effort),
        )

        @functools.lru_cache(maxsize=1)  # The latents of a large picture are too big to keep for every try.
        def coded_at(level: int) -> Coded:
            loss = Objective.of(self.bundle, level) if spent and not isinstance(model, OwnSearch) else None
            payload, symbols = coder.encode(samples, level, spent, loss)
            stored_level = level if level_count(model) > 1 else None
            return Coded(dataclasses.replace(header, level=stored_level, payload=payload), symbols)

        levels = rate.levels_of(model, tune)

        def bpp_at(index: int) -> float:
            return 8 * len(coded_at(levels[index]).container.pack()) / (height * width)

        if bpp is not None:
            metadata_bpp = 8 * len(described or source or b"") / (height * width)
            return coded_at(levels[rate.find_level(bpp_at, len(levels), float(bpp), metadata_bpp)])
        coded = coded_at(rate.level_of(quality, levels))
        if isinstance(model, LosslessCoding) and (
            deflated := self._deflated(form, samples, len(coded.container.payload))
        ):
            return Coded(dataclasses.replace(header, deflated=True, payload=deflated), {})
        return coded

    def _require_memory(self, height: int, width: int) -> None:
        model = self.bundle.model
        at_once = min(thread_count(), 1 + height * width // (model.entropy_tile or model.tile) ** 2)
        needed = _IDLE_GB + at_once * _TILE_GB[isinstance(model, LosslessCoding)] + height * width * _PIXEL_GB
        require_memory(needed, f"a picture of {width}x{height}")

    def _deflated(self, form: Form, samples: Samples, modelled: int) -> bytes | None:
        """If that is smaller. PNG's filters are slow, so they are tried only where they have a chance."""
        best = form.deflate(samples)
        if len(best) < _CLOSE * modelled or _SPARSE * len(best) < samples.nbytes:
            best = min(best, form.deflate_as_png(samples) or best, key=len)
        return best if len(best) < modelled else None

    def _as_coded(self, picture: Picture) -> tuple[Form, Samples]:
        if not isinstance(self.bundle.model, LosslessCoding):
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
        transforms, coder = self.sample_coder(grey=samples.shape[2] == 1)
        symbols = coded.symbols or transforms.analyse(samples, 0, 0)
        as_trained = bool(self.bundle.training.get("config", {}).get("count_escapes"))
        place = coded.container.level or 0, coded.container.height, coded.container.width
        return symbols, coder.estimate(symbols, *place, escapes=as_trained)

    @functools.cached_property
    def lossless(self) -> "Pipeline | None":
        """The pipeline to which the default model, and no other, leaves some pictures."""
        is_default = self.bundle.fingerprint == stated_fingerprint(DEFAULT_MODEL)
        return self._of(named_bundle(LOSSLESS_MODEL)) if is_default else None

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
        if level >= level_count(self.bundle.model):
            raise malformed("its rate level is beyond the model's")
        form, (described, notices) = Form.in_file(container), metadata.metadata_of(container)
        if form.deep and not self.keeps_depth:
            raise malformed("its depth is beyond the model's")
        shape = (height, width, 1 if container.grey or form.palette is not None else 3)
        if container.deflated:
            symbols, samples = Symbols(), form.inflate(container.payload, shape)
        else:
            coder = self.sample_coder(grey=shape[2] == 1, bits=form.bits)
            samples, symbols = coder.decode(container.payload, level, shape)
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


@functools.cache
def shipped_pipeline(fingerprint: bytes) -> Pipeline:
    return Pipeline(shipped_bundle(fingerprint))


def _refuse_losses(picture: Picture) -> None:
    losses = [notice for notice in picture.notices if isinstance(notice, Loss)]
    if losses:
        raise LicjaxError(
            f"it cannot be kept exactly, since licjax would have {' and '.join(losses)}; "
            "keep the original, or compress it with a quality"
        )
