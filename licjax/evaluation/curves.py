"""Rate-distortion curves, and the BD-rate between two of them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from licjax.errors import LicjaxError
from licjax.evaluation.scoring import Score, mean_score
from licjax.evaluation.trials import ModelSetting, Setting

Measure = Literal["psnr", "ms_ssim"]

LADDER = (5, 15, 25, 35, 45, 55, 65, 75)
"""The qualities that make a curve of a model of many rates."""


class Point(NamedTuple):
    setting: Setting
    scores: list[Score]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Curve:
    name: str
    bpp: Sequence[float]
    psnr: Sequence[float | None] = ()
    ms_ssim: Sequence[float | None] = ()
    note: str = ""
    """Its settings or its source."""
    lossless: bool = False
    points: Sequence[Point] = ()
    """What was measured. A published curve has none."""

    @classmethod
    def measured(cls, name: str, points: Sequence[Point], *, note: str = "", lossless: bool = False) -> Self:
        points = sorted(points, key=lambda point: mean_score(point.scores).bpp)
        means = [mean_score(point.scores) for point in points]
        return cls(
            name=name,
            bpp=[mean.bpp for mean in means],
            psnr=[mean.psnr for mean in means],
            ms_ssim=[mean.ms_ssim for mean in means],
            note=note,
            lossless=lossless,
            points=points,
        )

    @property
    def title(self) -> str:
        return self.name if self.points else f"{self.name} (published)"

    def in_db(self, measure: Measure) -> list[tuple[float, float]]:
        """The finite pairs of bpp and dB, by rising rate. MS-SSIM in dB is -10·log10(1 - MS-SSIM)."""
        pairs = [pair for pair in zip(self.bpp, getattr(self, measure), strict=False) if pair[1] is not None]
        if measure == "ms_ssim":
            pairs = [(bpp, -10 * math.log10(1 - score)) for bpp, score in pairs if score < 1]
        return sorted(pair for pair in pairs if math.isfinite(pair[1]))


def bd_rate(
    curve: Curve, anchor: Curve, measure: Measure = "psnr", span: Sequence[float] = (-math.inf, math.inf)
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
    low, high = max(span[0], columns[1][0], columns[3][0]), min(span[1], columns[1][-1], columns[3][-1])
    if low >= high:
        raise LicjaxError("the curves do not overlap" + (" in that range" if math.isfinite(span[0]) else ""))
    _, theirs, ours = bjontegaard.bd_rate(
        *columns, "pchip", require_matching_points=False, interpolators=True, min_overlap=0
    )
    return 100 * (10 ** float((ours.integrate(low, high) - theirs.integrate(low, high)) / (high - low)) - 1)


def family(setting: ModelSetting) -> str:
    """Models of one architecture, trained for one metric, with the same switches, lie on one curve."""
    bundle = setting.pipeline.bundle
    model = bundle.model
    if model.levels > 1 or model.lossless:
        return setting.source
    defaults = {field.name: field.default for field in dataclasses.fields(model)}
    switches = [
        f"{name}={value}"
        for name, value in bundle.architecture["settings"].items()
        if (value is None or isinstance(value, str | bool)) and value != defaults[name]
    ]
    if bundle.training.get("config", {}).get("metric") == "ms_ssim":
        switches.insert(0, "MS-SSIM")
    return type(model).__name__ + (f" ({', '.join(switches)})" if switches else "")
