"""Sets models beside each other, classical codecs and published curves, all over the same pictures."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from licjax.data.tally import some_of
from licjax.errors import LicjaxError
from licjax.evaluation.classical import Rival, rivals
from licjax.evaluation.curves import EVERYWHERE, Curve, Point, bd_rate, shared_span
from licjax.evaluation.families import Member, Origin, curve_names, curves_of, origins_of
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.published import read_published
from licjax.evaluation.results import BDRate
from licjax.evaluation.saved import Saved
from licjax.evaluation.scoring import exact_copies, leaving_out
from licjax.evaluation.trials import ModelSetting
from licjax.models.capabilities import Tune, tunes_of

_log = logging.getLogger(__name__)

# Kodak is the one test set that licjax knows by its content.
_FOR_KODAK = "published for Kodak, which is another test set"
_FOR_UNKNOWN = "published for a test set that it does not name, perhaps another"


class Comparison(NamedTuple):
    """Holds all that tables and plots are made from."""

    points: list[Point]
    """The models', in the order that they were given."""
    curves: list[Curve]
    """The models', then the classical codecs', then the published ones."""
    bd_rates: list[BDRate]
    notices: list[str]

    @property
    def ours(self) -> list[Curve]:
        return [curve for curve in self.curves if curve.is_model]


class ComparisonPlan:
    """Holds what models will be compared with. Making one checks the options, before any long work."""

    def __init__(
        self,
        origins: Sequence[Origin],
        *,
        against: Sequence[str] | None = None,
        reference: Sequence[Path] | None = None,
        curves: Sequence[str] | None = None,
        anchor: str | None = None,
        psnr_range: Sequence[float] | None = None,
        ssimulacra2_range: Sequence[float] | None = None,
        tune: Tune = "psnr",
        saved: Saved | None = None,
    ) -> None:
        self._names = {x.source: name for x, name in zip(origins, curve_names(origins), strict=True)}
        self._lossy = [x.source for x in origins if not x.lossless]
        modes = {"lossy": bool(self._lossy), "lossless": len(self._lossy) < len(origins)}
        self._rivals = list(rivals(",".join(against or ()), tune=tune, **modes))
        self._published = [(path, curve) for path in reference or () for curve in _with_caveats(path)]
        if saved:
            self._rivals += [rival for rival, _ in saved.rivals]
            names = [curve.name for _, curve in self._published]
            self._published += [(Path(x.name), x) for x in saved.published if x.name not in names]
        if curves:
            _require("--curves", curves, [curve.name for _, curve in self._published])
            self._published = [(path, curve) for path, curve in self._published if curve.name in curves]
        if self._published and not self._lossy:
            raise LicjaxError("--reference holds lossy curves, and these models are lossless; leave it out")
        self._anchor, self._tune = anchor, tune
        self._spans = {"psnr": psnr_range, "ssimulacra2": ssimulacra2_range}
        for measure, span in self._spans.items():
            if span and not span[0] < span[1]:
                raise LicjaxError(f"--{measure}-range is empty; give the lower end first")
        if anchor:
            names = [*dict.fromkeys(self._names[source] for source in self._lossy)]
            names += [rival.name for rival in self._rivals if not rival.lossless]
            _require("--anchor", [anchor], names + [curve.name for _, curve in self._published])

    def compare(self, points: Sequence[Point], pictures: Pictures, notices: Sequence[str] = ()) -> Comparison:
        """Scores the classical codecs, and sets them and the published curves beside the models' points."""
        settings: list[ModelSetting] = [point.setting for point in points]
        theirs = [(rival, list(map(pictures.score, rival.settings))) for rival in self._rivals]
        notices = [*notices, *pictures.notices_about(settings)]
        for x in (x for x in settings if x.source in self._lossy and self._tune == "perceptual"):
            if self._tune not in tunes_of(x.bundle.model):
                notices.append(f"{x.source}: it has no perceptual tuning, and is scored as it was trained")
        origins = origins_of([Member.of(x.source, x.bundle) for x in settings])
        found = self.join(points, origins, theirs, notices, are_kodak=pictures.are_kodak)
        return found._replace(notices=pictures.notices + found.notices)

    def join(
        self,
        points: Sequence[Point],
        origins: Sequence[Origin],
        theirs: list[tuple[Rival, list[Point]]],
        notices: list[str],
        *,
        are_kodak: bool,
    ) -> Comparison:
        """Makes curves and BD-rates of the models' and the classical codecs' scores."""
        lossy = [point for point, x in zip(points, origins, strict=True) if not x.lossless]
        lossy += [point for rival, found in theirs if not rival.lossless for point in found]
        exact = exact_copies(point.scores for point in lossy)

        def marked(found: Sequence[Point]) -> list[Point]:
            return [point._replace(scores=leaving_out(exact, point.scores)) for point in found]

        curves = curves_of(self._names, origins, marked(points))
        curves += [Curve.measured(x.name, marked(y), note=x.note, lossless=x.lossless) for x, y in theirs]
        if exact:
            why = "left out of every mean, since an exact copy by a lossy codec has no PSNR"
            notices.append(f"{some_of(sorted(exact), 10)}: {why}")
        for path, curve in self._published:
            if curve.caveat == _FOR_KODAK and are_kodak and not exact:
                curve = dataclasses.replace(curve, caveat="")
            elif curve.caveat:
                notices.append(f"{path}: {curve.caveat}, so no figure against its curves can be relied on")
            curves.append(curve)
        for notice in (notices := list(dict.fromkeys(notices))):
            _log.warning(notice)
        bd_rates = list(self._bd_rates([curve for curve in curves if not curve.lossless]))
        return Comparison(marked(points), curves, bd_rates, notices)

    def _bd_rates(self, curves: list[Curve]) -> Iterator[BDRate]:
        # With one other codec and models of one rate each, every row would say that it has no BD-rate.
        if sum(len(curve.bpp) > 1 for curve in curves) < 2:
            return
        anchor = min(curves, key=lambda curve: (curve.name != (self._anchor or "VTM"), curve.is_model))
        # Few published curves have SSIM, and none has SSIMULACRA2.
        measures = [x for x, scores in anchor.qualities.items() if x in ("psnr", "ms_ssim") or scores]
        for curve, measure in ((x, y) for x in curves if x is not anchor for y in measures):
            names = curve.title, anchor.title, measure
            arguments = curve, anchor, measure, self._spans.get(measure) or EVERYWHERE
            caveat = (curve.caveat or anchor.caveat) if curve.points or anchor.points else ""
            try:
                yield BDRate(*names, bd_rate(*arguments), shared_span(*arguments), caveat=caveat)
            except LicjaxError as error:
                yield BDRate(*names, None, problem=str(error))


def _with_caveats(path: Path) -> list[Curve]:
    """Reads published curves, each with the warning that it needs beside scores that are not of Kodak."""
    curves = read_published(path)
    words = " ".join([path.parent.name, path.name, *(curve.note for curve in curves)]).lower()
    return [dataclasses.replace(x, caveat=_FOR_KODAK if "kodak" in words else _FOR_UNKNOWN) for x in curves]


def _require(option: str, names: Sequence[str], choices: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in choices]:
        remedy = f"choose from {', '.join(choices)}" if choices else "give a file of them with --reference"
        raise LicjaxError(f"{option}: there is no curve {unknown[0]!r}; {remedy}")
