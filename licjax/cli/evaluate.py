"""licjax evaluate."""

import argparse
import dataclasses
import json
import math
from typing import Any

from licjax.cli.comparison import others_of, print_others, print_table, with_progress
from licjax.cli.messages import printable
from licjax.codec.definitions import named_classes
from licjax.compilation.cache import cache_compilations
from licjax.data.tally import some_of
from licjax.errors import LicjaxError
from licjax.evaluation.budget import choose_within
from licjax.evaluation.curves import Measure
from licjax.evaluation.families import Member, curve_names
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.scoring import Score, mean_score, scores_as_json
from licjax.evaluation.settings import describe, settings_of
from licjax.evaluation.trials import ModelSetting
from licjax.files import check_output, write_output
from licjax.loading.sources import read_bundle
from licjax.metrics import MS_SSIM_MIN_SIDE
from licjax.models.capabilities import LosslessCoding
from licjax.reports.tables import means_table, points_table, score_table


def evaluate(arguments: argparse.Namespace) -> None:
    cache_compilations()
    settings = _settings(arguments)
    names = curve_names(list(map(Member.of, settings)))
    lossless = {
        x: isinstance(y.pipeline.bundle.model, LosslessCoding) for x, y in zip(names, settings, strict=True)
    }
    others = others_of(arguments, lossless, arguments.tune)
    if arguments.budget_bpp is not None and not 0 < arguments.budget_bpp < math.inf:
        raise LicjaxError(f"--budget-bpp is {arguments.budget_bpp}; give a number above 0")
    if arguments.json:
        check_output(arguments.json, overwrite=arguments.force)
    if arguments.report:
        from licjax.reports import report  # Matplotlib takes a second to import.

        report.check_folder(arguments.report, overwrite=arguments.force)
    pictures = Pictures(
        arguments.data,
        arguments.boxes,
        max_pixels=arguments.max_pixels,
        grey=arguments.grey,
        watch=with_progress,
    )
    comparison = others.compare(names, list(map(pictures.score, settings)), pictures)

    scores = [point.scores for point in comparison.points]
    for setting, found in zip(settings, scores, strict=True):
        _print_scores(dataclasses.replace(setting, effort=setting.spent_effort).label, found)
    results = [describe(setting) | scores_as_json(x) for setting, x in zip(settings, scores, strict=True)]
    document = as_document(results)
    if arguments.budget_bpp is not None:
        document = _within_budget(arguments.budget_bpp, settings, scores) | {"results": results}
    if any(point.seeds for curve in comparison.ours for point in curve.points):
        print()
        print_table(means_table(comparison.ours, "model"))
    print_others(comparison)
    if arguments.json:
        titles, *rows = points_table(comparison.curves)
        points = [{str(key): _finite(x) for key, x in zip(titles, row, strict=True)} for row in rows]
        document |= {"grey": arguments.grey, "points": points, "notices": comparison.notices}
        document["bd_rates"] = list(map(dataclasses.asdict, comparison.bd_rates))
        write_output(arguments.json, json.dumps(document, indent=1).encode(), overwrite=arguments.force)
    if arguments.report:
        report.Report(comparison, pictures).write(arguments.report, overwrite=arguments.force)
        print(f"\nreport: {printable(arguments.report / report.PAGE)}")


def as_document(results: list[dict[str, Any]]) -> dict[str, Any]:
    return results[0] if len(results) == 1 else {"results": results}


def _finite(cell: str | float | None) -> str | float | None:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _settings(arguments: argparse.Namespace) -> list[ModelSetting]:
    classes = named_classes(arguments.defined_in)
    return settings_of(
        {source: read_bundle(source, classes) for source in arguments.ckpt},
        arguments.quality,
        arguments.effort,
        as_curves=bool(arguments.report or arguments.against or arguments.reference or arguments.budget_bpp),
        tune=arguments.tune,
        coder=arguments.coder,
        max_pixels=arguments.max_pixels,
    )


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
    if left_out := [score.name for score in scores if score.left_out]:
        print(printable(f"The mean leaves out {some_of(left_out, 10)}, which a codec copies exactly."))
    if small := sum(score.ms_ssim is None for score in scores):
        print(
            f"MS-SSIM needs {MS_SSIM_MIN_SIDE} pixels a side; its mean leaves out {small} of {len(scores)}."
        )
