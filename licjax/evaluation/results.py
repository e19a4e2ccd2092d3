"""Defines the records that `licjax.evaluate` returns, and their form in JSON."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from licjax.errors import LicjaxError
from licjax.evaluation.budget import Budget
from licjax.evaluation.cost import Cost
from licjax.evaluation.curves import Curve
from licjax.evaluation.families import Origin
from licjax.evaluation.scoring import MEASURES, Score, mean_score
from licjax.evaluation.trials import ModelSetting

SPREADS = ("bpp", "psnr", "ms_ssim", "ssim")
"""The figures whose standard deviation over seeds is given."""
COSTS = ("parameters", "analysis_kmac", "entropy_kmac", "synthesis_kmac")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result:
    """Holds the scores of one model at one quality."""

    model: str
    """As it was named."""
    fingerprint: str
    quality: float | None
    """None for a model of one rate."""
    tune: str | None
    """None for a model of one tuning."""
    effort: int | None
    """None for a lossless model."""
    step: int | None
    """How far its training had got, if licjax trained it."""
    planned_steps: int | None
    images: list[Score]
    mean: Score
    cost: Cost
    label: str
    """Its name in tables."""
    origin: Origin
    """What `licjax.report` needs to place it on a curve."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """Holds one point of a model's, a classical codec's or a published curve."""

    curve: str
    origin: str
    """Either "measured" or "published"."""
    setting: str
    bpp: float
    psnr: float | None = None
    ms_ssim: float | None = None
    bpp_spread: float | None = None
    """The standard deviation, where the point is the mean of several seeds. So are the other spreads."""
    psnr_spread: float | None = None
    ms_ssim_spread: float | None = None
    ssimulacra2: float | None = None
    ssim: float | None = None
    ssim_spread: float | None = None
    parameters: int | None = None
    analysis_kmac: float | None = None
    entropy_kmac: float | None = None
    synthesis_kmac: float | None = None
    metrics: dict[str, float | None] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class BDRate:
    """Says how many more bits a curve needs than the anchor, at equal quality (Bjøntegaard 2001)."""

    curve: str
    anchor: str
    measure: str
    percent: float | None
    """Below 0 is better. None if it has no value, for the reason in `problem`."""
    decibels: tuple[float, float] | None = None
    """The range that it is the mean over. That of SSIMULACRA2 is in its own points."""
    problem: str = ""
    caveat: str = ""
    """Why the two curves may not compare."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Holds all scores. `print` shows them as tables, and `dataclasses.asdict` makes plain data of them."""

    results: list[Result]
    """In the order of the models, and then of the qualities."""
    points: list[CurvePoint]
    bd_rates: list[BDRate]
    """Empty unless at least two curves have several points."""
    notices: list[str]
    """Whatever could make these scores mislead. They are logged as warnings too."""
    grey: bool
    budget: Budget | None
    lines: list[str] = dataclasses.field(repr=False)
    """The tables, as text."""

    def __str__(self) -> str:
        return "\n".join(self.lines)

    @property
    def mean(self) -> Score:
        """Returns the mean score of the only result."""
        if len(self.results) > 1:
            raise LicjaxError(f"there are {len(self.results)} results; take the mean of one of `results`")
        return self.results[0].mean

    def bd_rate(self, curve: str, measure: str = "psnr") -> float:
        """Returns a curve's BD-rate against the anchor, in percent."""
        found = {x.curve: x for x in self.bd_rates if x.measure == measure}
        if curve not in found:
            remedy = f"choose from {', '.join(found)}" if found else "give two curves of several rates each"
            raise LicjaxError(f"there is no BD-rate of {curve!r} by {measure}; {remedy}")
        if (percent := found[curve].percent) is None:
            raise LicjaxError(f"{curve} has no BD-rate: {found[curve].problem}; train it at other rates")
        return percent


def result_of(setting: ModelSetting, scores: list[Score], origin: Origin) -> Result:
    return Result(
        model=setting.source,
        fingerprint=setting.bundle.fingerprint.hex(),
        quality=setting.quality,
        tune=setting.tune,
        effort=setting.spent_effort,
        step=setting.bundle.step,
        planned_steps=setting.bundle.planned_steps or None,
        images=scores,
        mean=mean_score(scores),
        cost=setting.cost,
        label=setting.label,
        origin=origin,
    )


def curve_points(curves: Iterable[Curve]) -> Iterator[CurvePoint]:
    for curve in curves:
        for index, bpp in enumerate(curve.bpp):
            point = curve.points[index] if curve.points else None
            origin, setting = ("measured", point.label) if point else ("published", "")
            figures: dict[str, Any] = {
                key: values[index] for key in MEASURES if (values := curve.qualities.get(key))
            }
            figures |= {f"{key}_spread": point.spread(key) for key in SPREADS if point}
            figures |= {key: getattr(point.cost, key) for key in COSTS if point and point.cost}
            figures["metrics"] = mean_score(point.scores).metrics if point else {}
            yield CurvePoint(curve=curve.name, origin=origin, setting=setting, bpp=bpp, **figures)


def results_as_json(results: Sequence[Result]) -> dict[str, Any]:
    """Puts a single result at the top of the document, and several in a list."""
    return _plain(results[0] if len(results) == 1 else {"results": results})


def evaluation_as_json(
    evaluation: Evaluation, curves: Sequence[Curve], pictures: dict[str, Any]
) -> dict[str, Any]:
    """Returns what --json writes. With a budget, the top of the document describes the chosen files."""
    document = results_as_json(evaluation.results)
    if evaluation.budget:
        document = _plain(vars(evaluation.budget) | {"results": evaluation.results})
        for image, index in zip(document["images"], document["choices"], strict=True):
            result = document["results"][index]
            image |= {key: result[key] for key in result if key not in ("images", "mean", "origin")}
    rivals = [
        {"name": x.name, "note": x.note, "lossless": x.lossless}
        | {"points": [{"label": point.label, "images": point.scores} for point in x.points]}
        for x in curves
        if x.points and not x.is_model
    ]
    document |= _plain(pictures | {"rivals": rivals, "published": [x for x in curves if not x.points]})
    return document | _plain({x: getattr(evaluation, x) for x in ("grey", "points", "notices", "bd_rates")})


def _plain(records: object) -> dict[str, Any]:
    """Turns records into dictionaries. JSON has neither infinity nor NaN, so those become None."""
    return json.loads(json.dumps(records, default=vars), parse_constant=lambda _: None)
