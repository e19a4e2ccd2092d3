"""Models beside each other, classical codecs and published curves, all over the same pictures."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from licjax.data.tally import some_of
from licjax.errors import LicjaxError
from licjax.evaluation.classical import rivals
from licjax.evaluation.curves import EVERYWHERE, MEASURES, Curve, Measure, Point, bd_rate, shared_span
from licjax.evaluation.families import curves_of
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.published import read_published
from licjax.evaluation.scoring import exact_copies, leaving_out
from licjax.evaluation.trials import ModelSetting
from licjax.models.capabilities import LosslessCoding, Tune, tunes_of

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class BDRate:
    """How many more bits a curve needs than the anchor, at equal quality (Bjøntegaard 2001)."""

    curve: str
    anchor: str
    measure: Measure
    percent: float | None
    """Below 0 is better. None if it has no value, for the reason in `problem`."""
    decibels: tuple[float, float] | None = None
    """The range that it is the mean over. That of SSIMULACRA2 is in its own points."""
    problem: str = ""
    caveat: str = ""
    """Why the two curves may not compare."""


class Comparison(NamedTuple):
    points: list[Point]
    """The models', in the order that they were given."""
    ours: list[Curve]
    classical: list[Curve]
    published: list[Curve]
    bd_rates: list[BDRate]
    notices: list[str]

    @property
    def curves(self) -> list[Curve]:
        return [*self.ours, *self.classical, *self.published]


class Others:
    """What models are compared with. Making one checks the options, before any long work."""

    def __init__(
        self,
        lossless: Mapping[str, bool],
        *,
        against: Sequence[str] | None = None,
        reference: Sequence[Path] | None = None,
        curves: Sequence[str] | None = None,
        anchor: str | None = None,
        psnr_range: Sequence[float] | None = None,
        ssimulacra2_range: Sequence[float] | None = None,
        tune: Tune = "psnr",
    ) -> None:
        """`lossless` is by the name of each of the models' curves."""
        modes = {"lossy": not all(lossless.values()), "lossless": any(lossless.values())}
        self._lossless, self._rivals = lossless, list(rivals(",".join(against or ()), tune=tune, **modes))
        self._published = [(path, curve) for path in reference or () for curve in read_published(path)]
        self._for_kodak = {
            path
            for path, x in self._published
            if "kodak" in f"{path.parent.name} {path.name} {x.note}".lower()
        }
        if curves:
            _require("--curves", curves, [curve.name for _, curve in self._published])
            self._published = [(path, curve) for path, curve in self._published if curve.name in curves]
        if self._published and not modes["lossy"]:
            raise LicjaxError("--reference holds lossy curves, and these models are lossless; leave it out")
        self._anchor, self._tune = anchor, tune
        self._spans = {"psnr": psnr_range, "ssimulacra2": ssimulacra2_range}
        for measure, span in self._spans.items():
            if span and not span[0] < span[1]:
                raise LicjaxError(f"--{measure}-range is empty; give the lower end first")
        if anchor:
            names = [name for name in lossless if not lossless[name]]
            names += [rival.name for rival in self._rivals if not rival.lossless]
            _require("--anchor", [anchor], names + [curve.name for _, curve in self._published])

    def compare(
        self, names: Sequence[str], points: Sequence[Point], pictures: Pictures, notices: Sequence[str] = ()
    ) -> Comparison:
        """Scores the classical codecs. `names` has the curve of each of the models' points."""
        theirs = [(rival, list(map(pictures.score, rival.settings))) for rival in self._rivals]
        lossy = [point for name, point in zip(names, points, strict=True) if not self._lossless[name]]
        lossy += [point for rival, found in theirs if not rival.lossless for point in found]
        exact = exact_copies(point.scores for point in lossy)

        def level(found: Sequence[Point]) -> list[Point]:
            return [point._replace(scores=leaving_out(exact, point.scores)) for point in found]

        ours = curves_of(names, level(points))
        classical = [
            Curve.measured(x.name, level(found), note=x.note, lossless=x.lossless) for x, found in theirs
        ]
        settings = [point.setting for point in points if isinstance(point.setting, ModelSetting)]
        notices = [*notices, *pictures.notices_about(settings)]
        if self._tune == "perceptual":
            models = {x.source: x.pipeline.bundle.model for x in settings}
            notices += [
                f"{source}: it has no perceptual tuning, and is scored as it was trained"
                for source, model in models.items()
                if self._tune not in tunes_of(model) and not isinstance(model, LosslessCoding)
            ]
        if exact:
            notices.append(
                f"{some_of(sorted(exact), 10)}: left out of every mean, since an exact copy by a lossy codec "
                "has no PSNR"
            )
        published = []
        for path, curve in self._published:
            caveat = _caveat(path in self._for_kodak, pictures.are_kodak and not exact)
            published.append(dataclasses.replace(curve, caveat=caveat))
            notices += [f"{path}: {caveat}, so no figure against its curves can be relied on"] * bool(caveat)
        notices = list(dict.fromkeys(notices))
        for notice in notices:
            _log.warning(notice)
        bd_rates = self._bd_rates(ours, classical + published)
        return Comparison(level(points), ours, classical, published, bd_rates, pictures.notices + notices)

    def _bd_rates(self, ours: list[Curve], others: list[Curve]) -> list[BDRate]:
        lossy = [curve for curve in ours + others if not curve.lossless]
        # With one other codec and models of one rate each, every row would say that it has no BD-rate.
        if sum(len(curve.bpp) > 1 for curve in lossy) < 2:
            return []
        wanted = [curve for curve in lossy if curve.name == (self._anchor or "VTM")]
        anchor = (wanted or [curve for curve in others if not curve.lossless] or lossy)[0]
        # Few published curves have SSIM, and none has SSIMULACRA2.
        measures = [x for x in MEASURES if x in ("psnr", "ms_ssim") or getattr(anchor, x)]
        return [
            _bd_rate(curve, anchor, measure, self._spans.get(measure) or EVERYWHERE)
            for curve in lossy
            if curve is not anchor
            for measure in measures
        ]


def _bd_rate(curve: Curve, anchor: Curve, measure: Measure, span: Sequence[float]) -> BDRate:
    names, arguments = (curve.title, anchor.title, measure), (curve, anchor, measure, span)
    try:
        percent = bd_rate(*arguments)
    except LicjaxError as error:
        return BDRate(*names, None, problem=str(error))
    caveat = (curve.caveat or anchor.caveat) if curve.points or anchor.points else ""
    return BDRate(*names, percent, shared_span(*arguments), caveat=caveat)


def _caveat(for_kodak: bool, on_kodak: bool) -> str:
    """Kodak is the one test set that licjax knows by its content."""
    if for_kodak:
        return "" if on_kodak else "published for Kodak, which is another test set"
    return "published for a test set that it does not name, perhaps another"


def _require(option: str, names: Sequence[str], choices: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in choices]:
        remedy = f"choose from {', '.join(choices)}" if choices else "give a file of them with --reference"
        raise LicjaxError(f"{option}: there is no curve {unknown[0]!r}; {remedy}")
