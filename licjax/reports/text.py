"""Writes a comparison as the lines of text that `evaluate` and `sweep` print."""

import dataclasses
from collections.abc import Iterator, Sequence

from licjax.data.tally import some_of
from licjax.evaluation.budget import Budget
from licjax.evaluation.comparison import Comparison
from licjax.evaluation.scoring import MEASURES, Score, mean_score
from licjax.evaluation.trials import ModelSetting
from licjax.metrics import MS_SSIM_MIN_SIDE
from licjax.reports.tables import as_lines, bd_table, means_table, same_rate_table, score_table


def model_lines(settings: Sequence[ModelSetting], found: Comparison, budget: Budget | None) -> Iterator[str]:
    """Yields the score of every picture under each setting and under the budget, and all their means."""
    for setting, point in zip(settings, found.points, strict=True):
        yield from _score_lines(dataclasses.replace(setting, effort=setting.spent_effort).label, point.scores)
    if budget:
        title = f"the best mean {MEASURES[budget.measure].title} within {budget.budget_bpp:g} bpp"
        chosen = zip(budget.images, budget.choices, strict=True)
        named = [dataclasses.replace(x, name=f"{x.name}: {settings[index].label}") for x, index in chosen]
        yield from _score_lines(f"{title}; all files together have {budget.total_bpp:.4f}", named)
    yield from ("", *as_lines(means_table(found.ours, "model")))


def comparison_lines(comparison: Comparison) -> Iterator[str]:
    """Yields the classical codecs' means, the BD-rates, and the gains at equal rates."""
    for curve in (curve for curve in comparison.curves if curve.points and not curve.is_model):
        yield from ("", f"{curve.name} ({curve.note})", *as_lines(means_table([curve])))
    for table in filter(None, (bd_table(comparison.bd_rates), same_rate_table(comparison.curves))):
        yield from ("", *as_lines(table))


def _score_lines(title: str, scores: list[Score]) -> Iterator[str]:
    yield from (title, *as_lines(score_table("image", [*scores, mean_score(scores)])))
    if left_out := [score.name for score in scores if score.left_out]:
        yield f"The mean leaves out {some_of(left_out, 10)}, which a codec copies exactly."
    if small := sum(score.ms_ssim is None for score in scores):
        yield f"MS-SSIM needs {MS_SSIM_MIN_SIDE} pixels a side; its mean leaves out {small} of {len(scores)}."
