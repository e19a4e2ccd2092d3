"""licjax evaluate."""

import argparse
import dataclasses
import json
import math
from typing import Any

from licjax.cli.comparison import Comparison, Scorer, print_table
from licjax.cli.compilation import cache_compilations
from licjax.cli.messages import printable
from licjax.codec.bundle import read_bundle
from licjax.codec.pipeline import Pipeline
from licjax.codec.rate import DEFAULT_QUALITY, check_request
from licjax.errors import LicjaxError
from licjax.evaluation.budget import choose_within
from licjax.evaluation.curves import LADDER, Curve, Measure, Point, family_of
from licjax.evaluation.scoring import Score, mean_score, scores_as_json
from licjax.evaluation.trials import ModelSetting
from licjax.files import check_writable, write_atomically
from licjax.metrics import MS_SSIM_MIN_SIDE
from licjax.reports.tables import score_table


def evaluate(arguments: argparse.Namespace) -> None:
    settings = _settings(arguments)
    lossless = {family_of(setting): setting.pipeline.bundle.model.lossless for setting in settings}
    comparison = Comparison(arguments, lossless)
    if arguments.budget_bpp is not None and not 0 < arguments.budget_bpp < math.inf:
        raise LicjaxError(f"--budget-bpp is {arguments.budget_bpp}; give a number above 0")
    if arguments.json:
        check_writable(arguments.json, overwrite=arguments.force)
    if arguments.report:
        from licjax.reports import report  # Matplotlib takes a second to import.

        report.check_folder(arguments.report, overwrite=arguments.force)
    scorer = Scorer(arguments.data, arguments.boxes, arguments.max_pixels, arguments.grey)
    cache_compilations()

    points: dict[str, list[Point]] = {name: [] for name in lossless}
    scores = []
    for setting in settings:
        point = scorer.score(setting)
        _print_scores(setting.label, point.scores)
        points[family_of(setting)].append(point)
        scores.append(point.scores)
    results = [describe(setting) | scores_as_json(x) for setting, x in zip(settings, scores, strict=True)]
    document = as_document(results)
    if arguments.budget_bpp is not None:
        document = _within_budget(arguments.budget_bpp, settings, scores) | {"results": results}
    document["grey"] = arguments.grey
    ours = [Curve.measured(name, points[name], lossless=lossless[name]) for name in points]
    curves, bd_rates = comparison.run(ours, scorer)
    if arguments.json:
        write_atomically(arguments.json, json.dumps(document, indent=1).encode(), overwrite=arguments.force)
    if arguments.report:
        result = report.Report(curves, scorer.images, bd_rates, arguments.max_pixels)
        result.write(arguments.report, overwrite=arguments.force)
        print(f"\nreport: {printable(arguments.report / report.PAGE)}")


def describe(setting: ModelSetting) -> dict[str, Any]:
    fingerprint = setting.pipeline.bundle.fingerprint.hex()
    return {"model": setting.source, "fingerprint": fingerprint, "quality": setting.quality}


def as_document(results: list[dict[str, Any]]) -> dict[str, Any]:
    return results[0] if len(results) == 1 else {"results": results}


def _settings(arguments: argparse.Namespace) -> list[ModelSetting]:
    bundles = {source: read_bundle(source) for source in arguments.ckpt}
    if arguments.quality and all(bundle.model.levels == 1 for bundle in bundles.values()):
        check_request(1, arguments.quality[0], None, None)
    as_curve = arguments.report or arguments.against or arguments.reference or arguments.budget_bpp
    settings = []
    for source, bundle in bundles.items():
        pipeline = Pipeline(bundle, coder=arguments.coder, max_pixels=arguments.max_pixels)
        first = ModelSetting(source, pipeline, None, arguments.effort)
        qualities = arguments.quality or (LADDER if as_curve else [DEFAULT_QUALITY])
        for quality in [None] if bundle.model.levels == 1 else dict.fromkeys(qualities):
            check_request(bundle.model.levels, quality, None, arguments.effort)
            settings.append(dataclasses.replace(first, quality=quality))
    return settings


def _within_budget(budget: float, settings: list[ModelSetting], scores: list[list[Score]]) -> dict[str, Any]:
    trained_for = {x.pipeline.bundle.training.get("config", {}).get("metric") for x in settings}
    has_ms_ssim = all(score.ms_ssim is not None for score in scores[0])
    measure: Measure = "ms_ssim" if trained_for == {"ms_ssim"} and has_ms_ssim else "psnr"
    choice = choose_within(scores, budget, measure)
    chosen = [scores[index][image] for image, index in enumerate(choice)]
    total = sum(score.bpp * score.pixels for score in chosen) / sum(score.pixels for score in chosen)
    named = [
        dataclasses.replace(score, name=f"{score.name}: {settings[index].label}")
        for score, index in zip(chosen, choice, strict=True)
    ]
    title = "PSNR" if measure == "psnr" else "MS-SSIM"
    _print_scores(f"the best mean {title} within {budget:g} bpp; all files together have {total:.4f}", named)
    document = scores_as_json(chosen)
    for entry, index in zip(document["images"], choice, strict=True):
        entry |= describe(settings[index])
    return {"budget_bpp": budget, "total_bpp": total, "measure": measure} | document


def _print_scores(title: str, scores: list[Score]) -> None:
    print(printable(title))
    print_table(score_table("image", [*scores, mean_score(scores)]))
    if 0 < (exact := sum(score.psnr == math.inf for score in scores)) < len(scores):
        print(f"The mean PSNR leaves out the exact copies: {exact} of {len(scores)}.")
    if small := sum(score.ms_ssim is None for score in scores):
        print(
            f"MS-SSIM needs {MS_SSIM_MIN_SIDE} pixels a side; its mean leaves out {small} of {len(scores)}."
        )
