"""Runs one codec at one setting on one picture."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, UInt8

from licjax.codec import rate
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.codec.layout import Estimate, Symbols, blank_symbols
from licjax.codec.payload import OtherLatents
from licjax.codec.search import Objective
from licjax.codec.tiling import entropy_tiles, transform_tiles
from licjax.errors import LicjaxError
from licjax.evaluation.cost import Cost, cost_of
from licjax.images import Picture
from licjax.metrics import mse_of
from licjax.models.capabilities import LosslessCoding, MaskedLatents, Tune, level_count, tunes_of
from licjax.pipeline.pipeline import Pipeline

_CURVE_QUALITIES = {"psnr": range(5, 76, 10), "perceptual": range(6, 77, 10)}


class Internals(NamedTuple):
    """Holds what only a learned model can tell about a file."""

    payload_bytes: int
    latents: Symbols
    estimate: Estimate
    importance: Float[np.ndarray, "rows cols"] | None
    """The share of the channels that are kept, at each position of the finest latent."""
    cells: dict[str, int]
    """How many pixels a side a position of each latent covers."""
    size: tuple[int, int]
    """The picture's height and width, without the padding that the latents cover too."""


class Trial(NamedTuple):
    """Holds what came of writing one picture to a file and decoding that file."""

    file_bytes: int
    decoded: UInt8[np.ndarray, "height width channels"]
    encode_s: float
    decode_s: float
    internals: Internals | None = None
    kept_depth: bool = False
    """Whether samples of more than 8 bits came back exactly."""


class Setting(Protocol):
    """Stands for a model or a classical codec at one rate."""

    @property
    def label(self) -> str: ...

    def keeps_depth(self, picture: Picture) -> bool:
        """Tells whether it can code this picture's `stored` samples of more than 8 bits."""

    def run(self, picture: Picture) -> Trial:
        """Writes a file, and decodes that file."""


def cannot_code(label: str, cause: object) -> LicjaxError:
    return LicjaxError(f"{label} cannot code it ({cause}); leave that out of --against")


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return action(), time.perf_counter() - started


@dataclasses.dataclass(frozen=True)
class ModelSetting:
    """Runs a learned model at one quality."""

    source: str
    """The model's name, as the user gave it."""
    pipeline: Pipeline
    quality: float | None = None
    effort: int | None = None
    tune: Tune | None = None
    """None unless the model has several tunings."""
    compiled: set[object] = dataclasses.field(default_factory=set, compare=False)
    """The array shapes that have been seen. Settings of one model may share it."""

    @property
    def bundle(self) -> Bundle:
        return self.pipeline.bundle

    @property
    def label(self) -> str:
        quality, tuning = self.quality and f"quality {self.quality:g}", self.tune and f"tune={self.tune}"
        effort = None if None in (self.effort, self.spent_effort) else f"effort {self.spent_effort}"
        return ", ".join(filter(None, [self.source, quality or "", tuning, effort, self.bundle.unfinished]))

    @property
    def spent_effort(self) -> int | None:
        """Returns the effort that was given or else the model's default. A lossless model has none."""
        model = self.bundle.model
        return None if isinstance(model, LosslessCoding) else rate.effort_of(model, self.effort)

    @property
    def cost(self) -> Cost:
        return cost_of(self.bundle.model, tune=self.tune)

    @property
    def has_importance_map(self) -> bool:
        layout = self.pipeline.sample_coder().payload.layout
        return self._importance_map(blank_symbols(self.bundle.model, layout, 1, 1)) is not None

    def keeps_depth(self, picture: Picture) -> bool:
        return self.pipeline.keeps_depth

    def run(self, picture: Picture) -> Trial:
        """Codes a picture of new shapes twice, so that the times leave out compilation."""
        pipeline, (height, width, channels) = self.pipeline, picture.pixels.shape
        tiles = (next(cut(self.bundle.model, height, width)) for cut in (transform_tiles, entropy_tiles))
        shapes = channels, picture.stored is None, *(tile.canvas for tile in tiles)
        for _ in range(1 if shapes in self.compiled else 2):
            coded, encode_s = timed(
                lambda: pipeline.encode(picture, quality=self.quality, effort=self.effort, tune=self.tune)
            )
            file = coded.container.pack()
            copy, decode_s = timed(functools.partial(self._decoded, file, coded.symbols))
        self.compiled.add(shapes)
        if picture.stored:
            is_kept = copy.stored is not None and np.array_equal(copy.stored.samples, picture.stored.samples)
            return Trial(len(file), copy.pixels, encode_s, decode_s, kept_depth=is_kept)
        symbols, estimate = pipeline.estimate(picture, coded)
        layout = pipeline.sample_coder(grey=coded.container.grey).payload.layout
        cells, importance = {name: cell for name, cell, _ in layout}, self._importance_map(symbols)
        found = Internals(len(coded.container.payload), symbols, estimate, importance, cells, (height, width))
        return Trial(len(file), copy.pixels, encode_s, decode_s, found)

    def loss(self, bpp: float, psnr: float, ms_ssim: float | None) -> float | None:
        """Returns bpp + λ·D, if the model was trained for one λ."""
        if level_count(self.bundle.model) > 1 or (objective := Objective.of(self.bundle)).weight is None:
            return None
        if objective.metric == "mse":
            return objective.value(bpp, mse_of(psnr))
        return None if ms_ssim is None else objective.value(bpp, 1 - ms_ssim)

    def _decoded(self, file: bytes, written: Symbols) -> Picture:
        with contextlib.suppress(OtherLatents):
            picture, read = self.pipeline.decode(Container.unpack(file))
            if all(np.array_equal(written[name], read[name]) for name in written):
                return picture
        raise LicjaxError(
            f"with {self.source} it does not decode to the encoder's latents, so the entropy model may not "
            "be causal; licjax.check(model) finds the fault"
        )

    def _importance_map(self, symbols: Symbols) -> Float[np.ndarray, "rows cols"] | None:
        model = self.bundle.model
        return model.importance_map(symbols) if isinstance(model, MaskedLatents) else None


def settings_of(
    pipelines: Mapping[str, Pipeline],
    qualities: Sequence[float] = (),
    effort: int | None = None,
    *,
    as_curves: bool,
    tune: Tune = "psnr",
) -> list[ModelSetting]:
    """Returns one setting for a model of one rate, and one for each quality of a model of many."""
    rate.check_tune(tune)
    has_many_rates = any(level_count(x.bundle.model) > 1 for x in pipelines.values())
    settings = []
    for source, pipeline in pipelines.items():
        model, compiled = pipeline.bundle.model, set[object]()
        tuning = rate.tuning_of(model, tune)
        wanted = qualities or (_CURVE_QUALITIES[tuning] if as_curves else [rate.DEFAULT_QUALITY])
        # Qualities that no model can take are refused. Otherwise, models of one rate pass them over.
        takes_them = level_count(model) > 1 or (qualities and not has_many_rates)
        for quality in dict.fromkeys(wanted) if takes_them else [None]:
            rate.check_request(model, quality, effort=effort)
            chosen = tuning if len(tunes_of(model)) > 1 else None
            settings.append(ModelSetting(source, pipeline, quality, effort, chosen, compiled))
    return settings
