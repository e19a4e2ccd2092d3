"""Measures rate, quality and time on the file that a codec writes for each picture."""

import dataclasses
import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from licjax import metrics
from licjax.codec.layout import by_position
from licjax.data.boxes import Boxes
from licjax.data.folders import NamedImage
from licjax.errors import naming
from licjax.evaluation.trials import ModelSetting, Setting
from licjax.images import MAX_PIXELS, Picture, read_picture
from licjax.images.guards import Loss
from licjax.images.picture import Deep
from licjax.models.model import Pixels
from licjax.ssimulacra2 import ssimulacra2

Metrics = Mapping[str, Callable[[Pixels, Pixels], float | None]]


class Measure(NamedTuple):
    """Describes a measure of quality. Scores, BD-rates, tables and plots all follow `MEASURES`."""

    title: str
    compute: Any
    """Takes the original's pixels and the copy's."""
    digits: int
    caption: str
    in_db: bool = True
    """Whether plots and gains give it in decibels."""


MEASURES = {
    "psnr": Measure("PSNR", metrics.psnr, 2, "over all channels"),
    "ms_ssim": Measure("MS-SSIM", metrics.ms_ssim_score, 4, "as -10·log10(1 - MS-SSIM)"),
    "ssim": Measure("SSIM", metrics.ssim_score, 4, "as -10·log10(1 - SSIM)"),
    "ssimulacra2": Measure("SSIMULACRA2", ssimulacra2, 1, "(50 is medium, 70 high, 90 a loss unseen)", False),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Score:
    """Holds the figures of one picture's file, or their means over several pictures."""

    name: str
    pixels: float
    bpp: float
    """The whole file."""
    payload_bpp: float | None = None
    """The file without its header."""
    estimated_bpp: float | None = None
    """What the float entropy model charges for the same latents."""
    psnr: float
    """In dB. Infinite for an exact copy."""
    psnr_inside: float | None = None
    """Within the picture's boxes."""
    psnr_outside: float | None = None
    ms_ssim: float | None
    """None for a picture that is too small for it."""
    ssim: float | None = None
    ssimulacra2: float | None = None
    """How much it looks like the original, from 100 down."""
    loss: float | None = None
    """bpp + λ·D, with the λ and the distortion that the model was trained for."""
    encode_s: float
    decode_s: float
    left_out: bool = False
    """Whether the means skip this picture, because some lossy codec copies it exactly."""
    samples_lost: bool = False
    """Whether reading lost some, as from 16 bits to 8. An infinite PSNR then is no exact copy of the file."""

    metrics: dict[str, float | None] = dataclasses.field(default_factory=dict)
    """Those of the user's own, by name."""

    def value(self, name: str) -> Any:
        return getattr(self, name) if name in Score.__dataclass_fields__ else self.metrics.get(name)

    @property
    def is_exact(self) -> bool:
        return math.inf in (self.psnr, self.psnr_inside, self.psnr_outside)


def own_measures(scores: Iterable[Score]) -> list[str]:
    return list(dict.fromkeys(name for score in scores for name in score.metrics))


def measure_of(name: str) -> Measure:
    return MEASURES.get(name) or Measure(name, None, 4, "(a metric of your own)", False)


def read_colour(image: NamedImage, max_pixels: int = MAX_PIXELS) -> Picture:
    """Reads the part of a picture that is scored: its samples, without alpha or profile."""
    return _colour(read_picture(image.path, max_pixels=max_pixels), image.grey)


def _colour(source: Picture, grey: bool) -> Picture:
    return Picture(source.pixels).in_grey() if grey else Picture(source.pixels)


def score_image(
    setting: Setting,
    image: NamedImage,
    boxes: Boxes | None = None,
    max_pixels: int = MAX_PIXELS,
    own: Metrics | None = None,
) -> Score:
    source = read_picture(image.path, max_pixels=max_pixels)
    picture = _colour(source, image.grey)
    if isinstance(source.stored, Deep) and not (image.grey and source.pixels.shape[2] == 3):
        deep = dataclasses.replace(picture, stored=source.stored._replace(samples=source.stored.colours))
        picture = deep if setting.keeps_depth(deep) else picture
    with naming(image.path):
        trial = setting.run(picture)
    original, count = picture.pixels, picture.pixels[..., 0].size
    figures: dict[str, Any] = {key: x.compute(original, trial.decoded) for key, x in MEASURES.items()}
    found = {name: x(original.copy(), trial.decoded.copy()) for name, x in (own or {}).items()}
    figures["metrics"] = {name: None if x is None else float(x) for name, x in found.items()}
    figures["bpp"] = 8 * trial.file_bytes / count
    if isinstance(setting, ModelSetting):
        figures["loss"] = setting.loss(figures["bpp"], figures["psnr"], figures["ms_ssim"])
    if trial.internals:
        figures["payload_bpp"] = 8 * trial.internals.payload_bytes / count
        figures["estimated_bpp"] = float(by_position(trial.internals.estimate.bits).sum()) / count
    if boxes:
        inside = boxes.mask(image.name, original)
        for key, region in (("psnr_inside", inside), ("psnr_outside", ~inside)):
            figures[key] = metrics.psnr(original[region], trial.decoded[region]) if region.any() else None
    notices = (source.in_full_depth() if trial.kept_depth else source).notices
    figures["samples_lost"] = any(isinstance(notice, Loss) for notice in notices)
    figures |= {"encode_s": trial.encode_s, "decode_s": trial.decode_s}
    return Score(name=image.name, pixels=count, **figures)


def mean_score(scores: Sequence[Score], name: str = "mean") -> Score:
    """Averages each figure over the pictures that have it. Exact copies among others make the PSNR NaN."""
    kept = [score for score in scores if not score.left_out] or scores

    def mean(field: str) -> Any:
        if not (values := [value for score in kept if (value := score.value(field)) is not None]):
            return None
        return math.nan if min(values) < max(values) == math.inf else statistics.fmean(values)

    fields = (x.name for x in dataclasses.fields(Score) if x.type not in (str, bool) and x.name != "metrics")
    figures = {name: mean(name) for name in fields}
    figures["metrics"] = {name: mean(name) for name in own_measures(kept)}
    return Score(name=name, samples_lost=any(score.samples_lost for score in kept), **figures)


def exact_copies(lossy: Iterable[Sequence[Score]]) -> set[str]:
    """Names the pictures that some lossy codec copies exactly, unless that leaves none to average."""
    scores = [score for of_one_codec in lossy for score in of_one_codec]
    exact = {score.name for score in scores if score.is_exact}
    return exact if any(score.name not in exact for score in scores) else set()


def leaving_out(names: set[str], scores: Sequence[Score]) -> list[Score]:
    """Marks these pictures' scores, so that means skip them."""
    return [dataclasses.replace(score, left_out=score.name in names) for score in scores]


def scores_from_json(result: dict[str, Any]) -> list[Score]:
    """Reads the scores of a saved result. JSON has no infinity, so an exact copy's PSNR is null there."""
    return [Score(**x | {"psnr": math.inf if x["psnr"] is None else x["psnr"]}) for x in result["images"]]
