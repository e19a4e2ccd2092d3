"""What `licjax.evaluate` returns. `dataclasses.asdict` turns each into dictionaries, lists and numbers."""

import dataclasses

from licjax.errors import LicjaxError
from licjax.evaluation.comparison import BDRate
from licjax.evaluation.curves import Measure
from licjax.evaluation.scoring import Score


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result:
    """One model at one quality."""

    model: str
    """As it was named."""
    fingerprint: str
    """Of its weights."""
    quality: float | None
    """None for a model of one rate."""
    tune: str | None
    """None for a model of one tuning."""
    effort: int | None
    """That of the encoder's search. None for a lossless model."""
    step: int | None
    """How far its training had got, if licjax trained it."""
    planned_steps: int | None
    images: list[Score]
    mean: Score


@dataclasses.dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """One point of a model's, a classical codec's or a published curve."""

    curve: str
    origin: str
    """Either "measured" or "published"."""
    setting: str
    bpp: float
    psnr: float | None
    ms_ssim: float | None
    bpp_spread: float | None
    """The standard deviation, where the point is the mean of several seeds. So are the other spreads."""
    psnr_spread: float | None
    ms_ssim_spread: float | None
    ssimulacra2: float | None
    ssim: float | None
    ssim_spread: float | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Scores from real files."""

    results: list[Result]
    """In the order of the models, and then of the qualities."""
    points: list[CurvePoint]
    bd_rates: list[BDRate]
    """Empty unless at least two curves have several points."""
    notices: list[str]
    """Whatever could make these scores mislead. They are logged as warnings too."""

    @property
    def mean(self) -> Score:
        """That of the only result."""
        if len(self.results) > 1:
            raise LicjaxError(f"there are {len(self.results)} results; take the mean of one of `results`")
        return self.results[0].mean

    def bd_rate(self, curve: str, measure: Measure = "psnr") -> float:
        """In percent, against the anchor."""
        found = {x.curve: x for x in self.bd_rates if x.measure == measure}
        if curve not in found:
            remedy = f"choose from {', '.join(found)}" if found else "give two curves of several rates each"
            raise LicjaxError(f"there is no BD-rate of {curve!r} by {measure}; {remedy}")
        if (percent := found[curve].percent) is None:
            raise LicjaxError(f"{curve} has no BD-rate: {found[curve].problem}; train it at other rates")
        return percent
