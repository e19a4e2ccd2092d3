"""Evaluation from Python."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from licjax.api.codec import Codec, bundle_of
from licjax.api.results import CurvePoint, Evaluation, Result
from licjax.buckets import with_urls
from licjax.codec.bundle import Bundle
from licjax.codec.definitions import Classes, DefinedIn, named_classes
from licjax.errors import LicjaxError
from licjax.evaluation.comparison import Others
from licjax.evaluation.families import Member, curve_names
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.scoring import mean_score
from licjax.evaluation.settings import describe, settings_of
from licjax.files import refuse_urls
from licjax.loading.sources import read_bundle
from licjax.models.capabilities import LosslessCoding, Tune
from licjax.reports import report as reports
from licjax.reports.tables import points_table

_Path = str | os.PathLike[str]
_Models = Codec | _Path | Iterable[Codec | _Path]


def evaluate(
    model: _Models | Mapping[str, _Models],
    data: _Path | None = None,
    *,
    quality: float | Sequence[float] | None = None,
    effort: int | None = None,
    tune: Tune = "psnr",
    grey: bool = False,
    boxes: _Path | None = None,
    against: str | Sequence[str] = (),
    reference: _Path | Sequence[_Path] = (),
    anchor: str | None = None,
    psnr_range: tuple[float, float] | None = None,
    ssimulacra2_range: tuple[float, float] | None = None,
    report: _Path | None = None,
    overwrite: bool = False,
    defined_in: DefinedIn = None,
) -> Evaluation:
    """Compresses each picture to a file, decodes that file, and scores it.

    Example:
        ```python
        print(licjax.evaluate("runs/lee", "kodak").mean.psnr)
        curves = {"baseline": ["runs/a1", "runs/a2"], "mine": ["runs/b1", "runs/b2"]}
        print(licjax.evaluate(curves, "kodak", anchor="baseline").bd_rate("mine"))
        ```

    Args:
        model: A codec, a workdir, a bundle or a shipped model's name; a list of those; or a dictionary of
            such lists, by the name of the curve that each forms.
        data: A folder of images. None takes two demonstration photos.
        quality: For a model of many rates. Default: 50, or eight qualities where a curve is needed.
        effort: From 0 to 4: encoding time for smaller files. For a paper's model the default is 0.
        tune: "psnr" or "perceptual", for the models and classical codecs that have the choice.
        grey: Scores the pictures' luma.
        boxes: Regions of interest, in COCO's format.
        against: Classical codecs, such as "jpeg", "avif" or "hevc", the stand-in for BPG.
        reference: Files of published curves.
        anchor: The curve that BD-rates are against. Default: VTM, another codec, or the first curve.
        psnr_range: Limits BD-rates by PSNR to these dB.
        ssimulacra2_range: Limits BD-rates by SSIMULACRA2 to these scores.
        report: A folder for plots, tables and an HTML page.
        overwrite: Whether to replace a report that is there.
        defined_in: The Python files that define models of your own, unless you have imported their classes.
    """
    refuse_urls(data, boxes, report, *_listed(reference))
    bundles, chosen = dict[str, Bundle](), dict[str, str | None]()
    for curve, source, bundle in _read(model, named_classes(defined_in)):
        while source in bundles:
            source += "'"
        bundles[source], chosen[source] = bundle, curve
    if not bundles:
        raise LicjaxError("no model was given; give a codec, a workdir, a bundle or a shipped model's name")
    as_curves = bool(report or against or reference or anchor)
    settings = settings_of(
        bundles, None if quality is None else _listed(quality), effort, as_curves=as_curves, tune=tune
    )
    names = curve_names([Member.of(setting, chosen[setting.source]) for setting in settings])
    others = Others(
        {
            name: isinstance(x.pipeline.bundle.model, LosslessCoding)
            for name, x in zip(names, settings, strict=True)
        },
        against=_listed(against),
        reference=list(map(Path, _listed(reference))),
        anchor=anchor,
        psnr_range=psnr_range,
        ssimulacra2_range=ssimulacra2_range,
        tune=tune,
    )
    if report and not overwrite and os.path.exists(Path(report) / reports.PAGE):
        raise LicjaxError(f"{report}: it holds a report already; pass overwrite=True to replace it")
    if report:
        reports.check_folder(Path(report), overwrite=overwrite)
    pictures = Pictures(
        None if data is None else Path(data), None if boxes is None else Path(boxes), grey=grey
    )
    comparison = others.compare(names, list(map(pictures.score, settings)), pictures)
    if report:
        reports.Report(comparison, pictures).write(Path(report), overwrite=overwrite)
    titles, *rows = points_table(comparison.curves)
    fields: list[dict[Any, Any]] = [dict(zip(titles, row, strict=True)) for row in rows]
    return Evaluation(
        results=[
            Result(**describe(setting), images=point.scores, mean=mean_score(point.scores))
            for setting, point in zip(settings, comparison.points, strict=True)
        ],
        points=[CurvePoint(**x) for x in fields],
        bd_rates=comparison.bd_rates,
        notices=comparison.notices,
    )


def _read(models: Any, classes: Classes) -> Iterator[tuple[str | None, str, Bundle]]:
    """Each model's curve, name and bundle."""
    for curve, members in models.items() if isinstance(models, Mapping) else [(None, models)]:
        for member in _listed(members):
            if isinstance(member, Codec):
                bundle = bundle_of(member)
                place = bundle.workdir or bundle.path
                name = str(place or f"{type(bundle.model).__name__} {bundle.fingerprint.hex()}")
                yield curve, with_urls(name), bundle
            elif isinstance(member, str | os.PathLike):
                yield curve, os.fspath(member), read_bundle(member, classes)
            else:
                raise LicjaxError(
                    f"a {type(member).__name__} cannot be scored; give a workdir, a bundle, or "
                    "licjax.Codec.of(model, params)"
                )


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
