"""Scores models on the files that they write, and compares them with other codecs."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from licjax.api.batch import Progress
from licjax.api.codec import Codec, Models, PathLike, listed, pipeline_of
from licjax.buckets import with_urls
from licjax.codec.definitions import DefinedIn, named_classes
from licjax.errors import LicjaxError
from licjax.evaluation.budget import choose_within
from licjax.evaluation.comparison import ComparisonPlan
from licjax.evaluation.families import Member, origins_of
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.results import Evaluation, curve_points, evaluation_as_json, result_of
from licjax.evaluation.saved import Saved
from licjax.evaluation.scoring import Metrics, Score
from licjax.evaluation.trials import settings_of
from licjax.files import check_output, refuse_urls, write_output
from licjax.images import MAX_PIXELS
from licjax.models.capabilities import Tune
from licjax.pipeline.pipeline import Pipeline
from licjax.reports.report import FILES, write_report
from licjax.reports.tables import TITLES, as_lines, means_table
from licjax.reports.text import comparison_lines, model_lines


def evaluate(
    model: Models | Mapping[str, Models],
    data: PathLike | None = None,
    *,
    quality: float | Sequence[float] | None = None,
    effort: int | None = None,
    tune: Tune = "psnr",
    grey: bool = False,
    boxes: PathLike | None = None,
    metrics: Metrics | None = None,
    budget_bpp: float | None = None,
    against: str | Sequence[str] = (),
    reference: PathLike | Sequence[PathLike] = (),
    curves: str | Sequence[str] = (),
    anchor: str | None = None,
    psnr_range: tuple[float, float] | None = None,
    ssimulacra2_range: tuple[float, float] | None = None,
    json_file: PathLike | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **loading: Any,
) -> Evaluation:
    """Compresses each picture to a file, decodes that file, and scores it.

    Example:
        ```python
        print(licjax.evaluate("runs/lee", "kodak"))
        curves = {"baseline": ["runs/a1", "runs/a2"], "mine": ["runs/b1", "runs/b2"]}
        print(licjax.evaluate(curves, "kodak", anchor="baseline").bd_rate("mine"))
        ```

    Args:
        model: A codec, a workdir, a bundle or a shipped model's name; a list of those; or a dictionary of
            such lists, by the name of the curve that each forms.
        data: A folder of pictures. None takes two demonstration photos.
        quality: For a model of many rates. Default: 50, or eight qualities where a curve is needed.
        effort: From 0 to 4: encoding time for smaller files. For a paper's model the default is 0.
        tune: "psnr" or "perceptual", for the models and classical codecs that have the choice.
        grey: Scores the pictures' luma.
        boxes: Regions of interest, in COCO's format.
        metrics: Your own, by name. Each takes the original and the decoded picture, as uint8 arrays of
            [height, width, channels], and returns a number. They get columns, plots and BD-rates.
        budget_bpp: Also chooses a model for each picture, so that all files together stay within this.
        against: Classical codecs, such as "jpeg", "avif" or "hevc", the stand-in for BPG.
        reference: Files of published curves.
        curves: Which of those curves to keep. Default: all.
        anchor: The curve that BD-rates are against. Default: VTM, another codec, or the first curve.
        psnr_range: Limits BD-rates by PSNR to these dB.
        ssimulacra2_range: Limits BD-rates by SSIMULACRA2 to these scores.
        json_file: Where to write the scores.
        report: A folder for plots, tables and an HTML page.
        overwrite: Replaces those files if they exist.
        progress: Wraps each loop over the pictures, as `tqdm` does.
        **loading: `coder`, `max_pixels` and `defined_in`, as for `load`.
    """
    refuse_urls(data, boxes, json_file, report, *(references := listed(reference)))
    if budget_bpp is not None and not 0 < budget_bpp < math.inf:
        raise LicjaxError(f"--budget-bpp is {budget_bpp}; give a number above 0")
    for name, metric in (metrics or {}).items():
        if (
            not callable(metric)
            or not isinstance(name, str)
            or name in {*Score.__dataclass_fields__, *TITLES}
        ):
            raise LicjaxError(f"metrics has {name!r}; give a function, under a name that no other column has")
    pipelines, members = dict[str, Pipeline](), []
    for curve, source, pipeline in _load(model, **loading):
        while source in pipelines:
            source += "'"
        pipelines[source] = pipeline
        members.append(Member.of(source, pipeline.bundle, curve))
    if not members:
        raise LicjaxError("no model was given; give a codec, a workdir, a bundle or a shipped model's name")
    as_curves = bool(report or against or references or anchor or budget_bpp)
    settings = settings_of(pipelines, listed(quality), effort, as_curves=as_curves, tune=tune)
    plan = ComparisonPlan(
        origins := origins_of(members),
        against=listed(against),
        reference=list(map(Path, references)),
        curves=listed(curves),
        anchor=anchor,
        psnr_range=psnr_range,
        ssimulacra2_range=ssimulacra2_range,
        tune=tune,
    )
    for path in [*listed(json_file), *(Path(report, name) for name in FILES if report)]:
        check_output(Path(path), overwrite=overwrite)
    data, boxes = (None if path is None else Path(path) for path in (data, boxes))
    max_pixels = loading.get("max_pixels", MAX_PIXELS)
    pictures = Pictures(data, boxes, max_pixels=max_pixels, grey=grey, metrics=metrics, progress=progress)

    comparison = plan.compare(list(map(pictures.score, settings)), pictures)
    scores = [point.scores for point in comparison.points]
    trained_for = {member.training.get("config", {}).get("metric") for member in members}
    measure = "ms_ssim" if trained_for == {"ms_ssim"} else "psnr"
    budget = choose_within(scores, budget_bpp, measure) if budget_bpp else None
    by_source = {origin.source: origin for origin in origins}
    evaluation = Evaluation(
        results=[result_of(x, y, by_source[x.source]) for x, y in zip(settings, scores, strict=True)],
        points=list(curve_points(comparison.curves)),
        bd_rates=comparison.bd_rates,
        notices=comparison.notices,
        grey=grey,
        budget=budget,
        lines=[*model_lines(settings, comparison, budget), *comparison_lines(comparison)],
    )
    if json_file:
        test_set = {"pictures": pictures.digest, "are_kodak": pictures.are_kodak}
        document = json.dumps(evaluation_as_json(evaluation, comparison.curves, test_set), indent=1)
        write_output(Path(json_file), document.encode(), overwrite=overwrite)
    if report:
        write_report(Path(report), comparison, pictures, [], overwrite=overwrite)
    return evaluation


def report(
    scores: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    reference: PathLike | Sequence[PathLike] = (),
    curves: str | Sequence[str] = (),
    anchor: str | None = None,
    psnr_range: tuple[float, float] | None = None,
    ssimulacra2_range: tuple[float, float] | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Writes the report of saved scores, with no coding, and returns its tables as lines of text.

    It has no crops or maps. The options are those of `evaluate`.

    Args:
        scores: Files from `evaluate`'s `json_file`, or the results.json of a sweep's runs.
        output: The report's folder.
    """
    refuse_urls(output, *(paths := listed(scores)), *listed(reference))
    if not paths:
        raise LicjaxError("no scores were given; give files from licjax evaluate --json")
    for name in FILES:
        check_output(Path(output, name), overwrite=overwrite)
    saved = Saved(list(map(Path, paths)))
    plan = ComparisonPlan(
        saved.origins,
        reference=list(map(Path, listed(reference))),
        curves=listed(curves),
        anchor=anchor,
        psnr_range=psnr_range,
        ssimulacra2_range=ssimulacra2_range,
        saved=saved,
    )
    are_kodak, grey = (bool(saved.pictures.get(key)) for key in ("are_kodak", "grey"))
    found = plan.join(saved.points, saved.origins, saved.rivals, saved.notices, are_kodak=are_kodak)
    write_report(Path(output), found, None, [], overwrite=overwrite, grey=grey)
    return [*as_lines(means_table(found.ours, "model")), *comparison_lines(found)]


def _load(models: Any, defined_in: DefinedIn = None, **options: Any) -> Iterator[tuple[Any, str, Pipeline]]:
    """Yields each model's curve if the user chose one, its name, and its pipeline."""
    classes = named_classes(defined_in)
    for curve, members in models.items() if isinstance(models, Mapping) else [(None, models)]:
        for member in listed(members):
            bundle = (pipeline := pipeline_of(member, classes, **options)).bundle
            if isinstance(member, Codec):
                unsaved = f"{type(bundle.model).__name__} {bundle.fingerprint.hex()}"
                member = with_urls(str(bundle.workdir or bundle.path or unsaved))
            yield curve, os.fspath(member), pipeline
