"""One codec at one setting, and what it makes of a picture."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, UInt8

from licjax.codec.container import Container
from licjax.codec.layout import Estimate, Symbols, blank_symbols
from licjax.codec.payload import OtherLatents
from licjax.codec.rate import effort_of
from licjax.codec.search import Objective
from licjax.codec.tiling import entropy_tiles, transform_tiles
from licjax.errors import LicjaxError
from licjax.images import Picture
from licjax.metrics import mse_of
from licjax.models import Model
from licjax.models.capabilities import LosslessCoding, MaskedLatents, Tune, level_count
from licjax.pipeline.pipeline import Pipeline


class Insight(NamedTuple):
    """What only a learned model can tell."""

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
    file_bytes: int
    decoded: UInt8[np.ndarray, "height width channels"]
    encode_s: float
    decode_s: float
    insight: Insight | None = None
    kept_depth: bool = False
    """Whether it coded a picture's deeper samples, and found them again."""


class Setting(Protocol):
    @property
    def label(self) -> str: ...

    def keeps_depth(self, picture: Picture) -> bool:
        """Whether it can code this picture's `stored` samples of more than 8 bits."""

    def run(self, picture: Picture) -> Trial:
        """Writes a file, and decodes that file."""

    def loss(self, bpp: float, psnr: float, ms_ssim: float | None) -> float | None:
        """bpp + λ·D, if it was trained for one λ."""


class Rival(NamedTuple):
    """A classical codec, with the settings that make its curve."""

    name: str
    note: str
    """Its version, settings and tuning, in words."""
    settings: Sequence[Setting]
    lossless: bool


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return action(), time.perf_counter() - started


@dataclasses.dataclass(frozen=True)
class ModelSetting:
    source: str
    pipeline: Pipeline
    quality: float | None = None
    effort: int | None = None
    tune: Tune | None = None
    """If the model has a choice."""
    compiled: set[object] = dataclasses.field(default_factory=set, compare=False)
    """The array shapes that have been seen. Settings of one model may share it."""

    @property
    def label(self) -> str:
        quality, tuning = self.quality and f"quality {self.quality:g}", self.tune and f"tune={self.tune}"
        effort = None if self.effort is None else self.stated_effort
        parts = [self.source, quality, tuning, effort, self.pipeline.bundle.unfinished]
        return ", ".join(part for part in parts if isinstance(part, str))

    @property
    def spent_effort(self) -> int | None:
        """That of its search, whether given or by default. A lossless model has none."""
        model = self.pipeline.bundle.model
        return None if isinstance(model, LosslessCoding) else effort_of(model, self.effort)

    @property
    def stated_effort(self) -> str | None:
        return None if self.spent_effort is None else f"effort {self.spent_effort}"

    @property
    def has_importance_map(self) -> bool:
        model = self.pipeline.bundle.model
        return (
            _map_of(model, blank_symbols(model, self.pipeline.sample_coder().payload.layout, 1, 1))
            is not None
        )

    def keeps_depth(self, picture: Picture) -> bool:
        return self.pipeline.keeps_depth

    def run(self, picture: Picture) -> Trial:
        """Times leave out compilation."""
        pipeline, (height, width, channels) = self.pipeline, picture.pixels.shape
        model = pipeline.bundle.model
        shapes = (
            channels,
            picture.stored is None,
            *(next(cut(model, height, width)).canvas for cut in (transform_tiles, entropy_tiles)),
        )
        for _ in range(1 if shapes in self.compiled else 2):
            coded, encode_s = timed(
                lambda: pipeline.encode(picture, quality=self.quality, effort=self.effort, tune=self.tune)
            )
            file = coded.container.pack()
            decoded, decode_s = timed(functools.partial(self._decoded, file, coded.symbols))
        self.compiled.add(shapes)
        if picture.stored:
            kept = decoded.stored is not None and np.array_equal(
                decoded.stored.samples, picture.stored.samples
            )
            return Trial(len(file), decoded.pixels, encode_s, decode_s, kept_depth=kept)
        symbols, estimate = pipeline.estimate(picture, coded)
        cells = {
            name: cell for name, cell, _ in pipeline.sample_coder(grey=coded.container.grey).payload.layout
        }
        insight = Insight(
            len(coded.container.payload),
            symbols,
            estimate,
            _map_of(model, symbols),
            cells,
            (height, width),
        )
        return Trial(len(file), decoded.pixels, encode_s, decode_s, insight)

    def _decoded(self, file: bytes, written: Symbols) -> Picture:
        with contextlib.suppress(OtherLatents):
            picture, read = self.pipeline.decode(Container.unpack(file))
            if all(np.array_equal(written[name], read[name]) for name in written):
                return picture
        raise LicjaxError(
            f"with {self.source} it does not decode to the encoder's latents, so the entropy model may not "
            "be causal; licjax.check(model) finds the fault"
        )

    def loss(self, bpp: float, psnr: float, ms_ssim: float | None) -> float | None:
        bundle = self.pipeline.bundle
        if level_count(bundle.model) > 1 or (objective := Objective.of(bundle)).weight is None:
            return None
        if objective.metric == "mse":
            return objective.value(bpp, mse_of(psnr))
        return None if ms_ssim is None else objective.value(bpp, 1 - ms_ssim)


def _map_of(model: Model, symbols: Symbols) -> Float[np.ndarray, "rows cols"] | None:
    return model.importance_map(symbols) if isinstance(model, MaskedLatents) else None
