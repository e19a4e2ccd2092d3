"""Holds rate-distortion curves, and computes the BD-rate between two of them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from licjax.errors import LicjaxError
from licjax.evaluation.scoring import MEASURES, Score, mean_score, own_measures

EVERYWHERE = (-math.inf, math.inf)


class Point(NamedTuple):
    """Holds one setting's score for each picture."""

    setting: Any
    """A `Setting`, or what saved scores keep of one."""
    scores: list[Score]
    seeds: tuple["Point", ...] = ()
    """The runs that it is the mean of, if several differ in their seed alone."""

    @classmethod
    def of_seeds(cls, *seeds: "Point") -> "Point":
        by_picture = zip(*(seed.scores for seed in seeds), strict=True)
        scores = [dataclasses.replace(mean_score(x, x[0].name), left_out=x[0].left_out) for x in by_picture]
        return cls(seeds[0].setting, scores, seeds) if len(seeds) > 1 else seeds[0]

    @property
    def label(self) -> str:
        return self.setting.label + f", mean of {len(self.seeds)} seeds" * bool(self.seeds)

    @property
    def cost(self) -> Any:
        """Returns a model's `Cost`, or None for another codec."""
        return getattr(self.setting, "cost", None)

    def spread(self, field: str) -> float | None:
        """Returns the standard deviation of its seeds' means."""
        values = [getattr(mean_score(seed.scores), field) for seed in self.seeds]
        return None if not values or None in values or math.inf in values else float(np.std(values, ddof=1))


@dataclasses.dataclass(frozen=True)
class Curve:
    """Holds a codec's mean quality at each of its rates, as measured here or as published."""

    name: str
    bpp: Sequence[float]
    qualities: Mapping[str, Sequence[float | None]]
    """For each of the measures that it has, a value at each rate."""
    points: Sequence[Point] = ()
    """What was measured. A published curve has none."""
    note: str = ""
    """Its settings or its source."""
    caveat: str = ""
    """Why it may not be compared with what was measured."""
    lossless: bool = False
    is_model: bool = False

    @classmethod
    def measured(cls, name: str, points: Sequence[Point], **details: Any) -> Self:
        points = sorted(points, key=lambda point: mean_score(point.scores).bpp)
        means = [mean_score(point.scores) for point in points]
        qualities = {key: [mean.value(key) for mean in means] for key in (*MEASURES, *own_measures(means))}
        return cls(name, [mean.bpp for mean in means], qualities, points, **details)

    @property
    def title(self) -> str:
        return self.name if self.points else f"{self.name} (published)"

    @property
    def runs(self) -> list[Point]:
        """Returns its points, with each seed apart."""
        return [run for point in self.points for run in point.seeds or [point]]

    def in_db(self, measure: str) -> list[tuple[float, float]]:
        """Returns the finite pairs of bpp and dB, by rising rate."""
        scores = zip(self.bpp, self.qualities.get(measure, ()), strict=False)
        pairs = [(bpp, as_db(measure, score)) for bpp, score in scores if score is not None]
        return sorted(pair for pair in pairs if math.isfinite(pair[1]))


def as_db(measure: str, score: float) -> float:
    """Turns SSIM or MS-SSIM into -10·log10(1 - score). Any other measure's own scale serves as it is."""
    if measure not in ("ms_ssim", "ssim"):
        return score
    return -10 * math.log10(1 - score) if score < 1 else math.inf


def quality_at(curve: Curve, bpp: float, measure: str) -> float | None:
    """Interpolates the dB by PCHIP over the logarithm of the rate. Beyond the curve's ends it is None."""
    from scipy.interpolate import PchipInterpolator

    pairs = dict(curve.in_db(measure))
    if len(pairs) < 2 or not min(pairs) <= bpp <= max(pairs):
        return None
    return float(PchipInterpolator(np.log(list(pairs)), list(pairs.values()))(np.log(bpp)))


def bd_rate(curve: Curve, anchor: Curve, measure: str = "psnr", span: Sequence[float] = EVERYWHERE) -> float:
    """Returns how many percent more bits than the anchor a curve needs at equal quality (Bjøntegaard 2001).

    The logarithm of the rate is interpolated by PCHIP, and averaged over the dB of `span` that both cover.
    """
    import bjontegaard  # It imports Matplotlib, which takes a second.

    columns, ends = [], [score for _, score in anchor.in_db(measure)]
    sign = -1 if measure not in MEASURES and ends and ends[-1] < ends[0] else 1  # A user's may be a distance.
    for one in (anchor, curve):
        pairs = sorted({(bpp, sign * score) for bpp, score in one.in_db(measure)})
        if len(pairs) < 2:
            raise LicjaxError(f"{one.name} has fewer than two points")
        if (np.diff(pairs, axis=0) <= 0).any():
            raise LicjaxError(f"the quality of {one.name} does not rise with its rate")
        columns += list(np.transpose(pairs))
    low, high = shared_span(curve, anchor, measure, span)
    if low >= high:
        raise LicjaxError("the curves do not overlap" + (" in that range" if math.isfinite(span[0]) else ""))
    low, high = sorted((sign * low, sign * high))
    _, theirs, ours = bjontegaard.bd_rate(
        *columns, "pchip", require_matching_points=False, interpolators=True, min_overlap=0
    )
    return 100 * (10 ** float((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low)) - 1)


def shared_span(curve: Curve, anchor: Curve, measure: str, span: Sequence[float]) -> tuple[float, float]:
    """Returns the lowest and highest dB of `span` that both curves cover."""
    levels = [[decibels for _, decibels in one.in_db(measure)] for one in (curve, anchor)]
    return max(span[0], *map(min, levels)), min(span[1], *map(max, levels))
