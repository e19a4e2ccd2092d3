"""Rate-distortion curves, and the BD-rate between two of them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from licjax.errors import LicjaxError
from licjax.evaluation.scoring import Score, mean_score
from licjax.evaluation.trials import Setting

Measure = Literal["psnr", "ms_ssim", "ssim", "ssimulacra2"]

MEASURES: tuple[Measure, ...] = get_args(Measure)
EVERYWHERE = (-math.inf, math.inf)
LADDERS = {"psnr": range(5, 76, 10), "perceptual": range(6, 77, 10)}
"""For each tuning, the qualities that make a curve of a model of many rates."""


class Point(NamedTuple):
    setting: Setting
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

    def spread(self, field: Literal["bpp"] | Measure) -> float | None:
        """The standard deviation of its seeds' means."""
        values = [getattr(mean_score(seed.scores), field) for seed in self.seeds]
        return (
            float(np.std(values, ddof=1))
            if values and None not in values and math.inf not in values
            else None
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Curve:
    name: str
    bpp: Sequence[float]
    psnr: Sequence[float | None] = ()
    ms_ssim: Sequence[float | None] = ()
    ssim: Sequence[float | None] = ()
    ssimulacra2: Sequence[float | None] = ()
    note: str = ""
    """Its settings or its source."""
    lossless: bool = False
    points: Sequence[Point] = ()
    """What was measured. A published curve has none."""
    caveat: str = ""
    """Why it may not be compared with what was measured."""

    @classmethod
    def measured(cls, name: str, points: Sequence[Point], *, note: str = "", lossless: bool = False) -> Self:
        points = sorted(points, key=lambda point: mean_score(point.scores).bpp)
        means = [mean_score(point.scores) for point in points]
        return cls(
            name=name,
            bpp=[mean.bpp for mean in means],
            psnr=[mean.psnr for mean in means],
            ms_ssim=[mean.ms_ssim for mean in means],
            ssim=[mean.ssim for mean in means],
            ssimulacra2=[mean.ssimulacra2 for mean in means],
            note=note,
            lossless=lossless,
            points=points,
        )

    @property
    def title(self) -> str:
        return self.name if self.points else f"{self.name} (published)"

    def in_db(self, measure: Measure) -> list[tuple[float, float]]:
        """The finite pairs of bpp and dB, by rising rate."""
        scores = zip(self.bpp, getattr(self, measure), strict=False)
        pairs = [(bpp, as_db(measure, score)) for bpp, score in scores if score is not None]
        return sorted(pair for pair in pairs if math.isfinite(pair[1]))


def as_db(measure: str, score: float) -> float:
    """Turns SSIM or MS-SSIM into -10·log10(1 - score). Any other measure's own scale serves as it is."""
    if measure not in ("ms_ssim", "ssim"):
        return score
    return -10 * math.log10(1 - score) if score < 1 else math.inf


def quality_at(curve: Curve, bpp: float, measure: Measure) -> float | None:
    """In dB, by PCHIP over the logarithm of the rate. None if the curve does not reach that rate."""
    from scipy.interpolate import PchipInterpolator

    pairs = dict(curve.in_db(measure))
    if len(pairs) < 2 or not min(pairs) <= bpp <= max(pairs):
        return None
    return float(PchipInterpolator(np.log(list(pairs)), list(pairs.values()))(np.log(bpp)))


def bd_rate(
    curve: Curve, anchor: Curve, measure: Measure = "psnr", span: Sequence[float] = EVERYWHERE
) -> float:
    """How many percent more bits than the anchor the curve needs at equal quality (Bjøntegaard 2001).

    The logarithm of the rate is interpolated by PCHIP, and averaged over the dB of `span` that both cover.
    """
    import bjontegaard  # It imports Matplotlib, which takes a second.

    columns = []
    for one in (anchor, curve):
        pairs = sorted(set(one.in_db(measure)))
        if len(pairs) < 2:
            raise LicjaxError(f"{one.name} has fewer than two points")
        if (np.diff(pairs, axis=0) <= 0).any():
            raise LicjaxError(f"the quality of {one.name} does not rise with its rate")
        columns += list(np.transpose(pairs))
    low, high = shared_span(curve, anchor, measure, span)
    if low >= high:
        raise LicjaxError("the curves do not overlap" + (" in that range" if math.isfinite(span[0]) else ""))
    _, theirs, ours = bjontegaard.bd_rate(
        *columns, "pchip", require_matching_points=False, interpolators=True, min_overlap=0
    )
    return 100 * (10 ** float((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low)) - 1)


def shared_span(
    curve: Curve, anchor: Curve, measure: Measure, span: Sequence[float] = EVERYWHERE
) -> tuple[float, float]:
    """The lowest and highest dB of `span` that both curves cover."""
    levels = [[decibels for _, decibels in one.in_db(measure)] for one in (curve, anchor)]
    return max(span[0], *map(min, levels)), min(span[1], *map(max, levels))
