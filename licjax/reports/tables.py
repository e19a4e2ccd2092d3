"""Builds tables of scores and BD-rates, and writes them as text or CSV."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Sequence

from licjax.evaluation.curves import Curve, as_db, quality_at
from licjax.evaluation.results import COSTS, SPREADS, BDRate, CurvePoint, curve_points
from licjax.evaluation.scoring import MEASURES, Score, mean_score, measure_of, own_measures

Cell = str | float | None
Table = list[list[Cell]]
"""The first row holds the titles, and a table with nothing to show is empty. No number is a str."""

# For each field of a score, its column's title and digits.
_COLUMNS = {
    "bpp": ("bpp", 4),
    "payload_bpp": ("payload", 4),
    "estimated_bpp": ("estimate", 4),
    "psnr": ("PSNR dB", 2),
    "psnr_inside": ("inside", 2),
    "psnr_outside": ("outside", 2),
    **{key: (measure.title, measure.digits) for key, measure in MEASURES.items() if key != "psnr"},
    "loss": ("loss", 4),
    "encode_s": ("encode s", 3),
    "decode_s": ("decode s", 3),
}
_COSTS = ("parameters", "analysis kMAC", "entropy kMAC", "synthesis kMAC")
_FORMATS = {title: f".{digits}f" for title, digits in [*_COLUMNS.values(), ("its dB", 2)]}
_FORMATS |= dict.fromkeys(_COSTS, ".1f") | {"parameters": ",d", "other seed": "+.2f"}
TITLES = tuple(_FORMATS)


def score_table(title: str, scores: Sequence[Score]) -> Table:
    """Gives a row to each score, without the columns that none of them has."""
    fields = [key for key in _COLUMNS if key == "ms_ssim" or any(getattr(x, key) is not None for x in scores)]
    own = own_measures(scores)
    rows: Table = [[score.name, *(_cell(score, field) for field in fields + own)] for score in scores]
    return [[title, *(_COLUMNS[field][0] for field in fields), *own], *rows]


def _cell(score: Score, field: str) -> Cell:
    value = score.value(field)
    return "as read" if value == math.inf and score.samples_lost else value


def means_table(curves: Iterable[Curve], title: str = "codec") -> Table:
    """Gives a row to each point. A mean of several seeds comes with their standard deviation."""
    points = [point for curve in curves for point in curve.points]
    table = score_table(title, [mean_score(point.scores, point.label) for point in points])
    if any(point.seeds for point in points):
        table[0] += [f"± {_COLUMNS[field][0]}" for field in SPREADS]
        for row, point in zip(table[1:], points, strict=True):
            row += map(point.spread, SPREADS)
    if any(point.cost for point in points):
        table[0] += _COSTS
        for row, point in zip(table[1:], points, strict=True):
            row += (getattr(point.cost, key, None) for key in COSTS)
    return table


def bd_table(bd_rates: Sequence[BDRate]) -> Table:
    """Gives a row to each curve, with its BD-rate and that one's range by each measure."""
    if not bd_rates:
        return []
    names = [measure_of(measure).title for measure in dict.fromkeys(x.measure for x in bd_rates)]
    titles = (title for name in names for title in (f"% by {name}", f"{name} range"))
    table: Table = [[f"BD-rate against {bd_rates[0].anchor}", *titles, "warning"]]
    for row in (bd_rates[first : first + len(names)] for first in range(0, len(bd_rates), len(names))):
        pairs = [(x.problem or x.percent, x.decibels and _span(*x.decibels)) for x in row]
        table.append([row[0].curve, *(x for pair in pairs for x in pair), max(x.caveat for x in row) or None])
    return _without_empty_warnings(table)


def _span(low: float, high: float) -> str:
    return f"{low:.1f}-{high:.1f}" if high - low >= 0.5 else f"{low:.4g}-{high:.4g}"


def same_rate_table(curves: Sequence[Curve]) -> Table:
    """Sets each lossy model that has one rate beside what each other codec gives at that rate."""
    points = [point for curve in curves if curve.is_model and not curve.lossless for point in curve.points]
    others = [curve for curve in curves if len(curve.bpp) > 1 and not curve.is_model]
    gains = {key: f"{measure.title} dB gain" for key, measure in MEASURES.items() if measure.in_db}
    table: Table = [["at the same rate", "bpp", "PSNR dB", "against", "its dB", *gains.values(), "warning"]]
    for mean in (mean_score(x.scores, x.label) for x in points if not getattr(x.setting, "quality", None)):
        for other in others:
            theirs = other.title, quality_at(other, mean.bpp, "psnr"), *(_gain(mean, other, x) for x in gains)
            table.append([mean.name, mean.bpp, mean.psnr, *theirs, other.caveat or None])
    return _without_empty_warnings(table) if table[1:] else []


def _gain(score: Score, other: Curve, measure: str) -> float | None:
    ours, theirs = getattr(score, measure), quality_at(other, score.bpp, measure)
    return None if ours is None or theirs is None else as_db(measure, ours) - theirs


def _without_empty_warnings(table: Table) -> Table:
    return table if any(row[-1] for row in table[1:]) else [row[:-1] for row in table]


def points_table(curves: Iterable[Curve]) -> Table:
    """Gives a row to every point of every curve, published ones included."""
    points, fields = list(curve_points(curves)), [x.name for x in dataclasses.fields(CurvePoint)][:-1]
    own = list(dict.fromkeys(name for point in points for name in point.metrics))
    return [[*fields, *own], *([*dataclasses.astuple(x)[:-1], *map(x.metrics.get, own)] for x in points)]


def images_table(curves: Sequence[Curve]) -> Table:
    """Gives a row to every file that was scored."""
    keys = [*_COLUMNS, *own_measures(run.scores[0] for curve in curves for run in curve.runs)]
    table: Table = [["curve", "setting", "image", *keys, "left_out"]]
    for name, run in ((curve.name, run) for curve in curves for run in curve.runs):
        for x in run.scores:
            table.append([name, run.label, x.name, *(_cell(x, key) for key in keys), int(x.left_out)])
    return table


def formatted(table: Table) -> list[list[str]]:
    """Writes out each cell. A difference gets its sign."""

    def text(title: Cell, cell: Cell) -> str:
        if cell is None or isinstance(cell, str):
            return "-" if cell is None else cell
        if not math.isfinite(cell):
            return "exact" if cell == math.inf else "-"
        other = "+.1f" if str(title).startswith("%") else "+.2f" if str(title).endswith("gain") else ".4g"
        return format(cell, _FORMATS.get(str(title).removeprefix("± "), other))

    return [list(map(text, table[0], row)) for row in table]


def as_lines(table: Table) -> list[str]:
    """Lays the table out in columns of text."""
    rows = formatted(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in rows]


def as_csv(table: Table) -> bytes:
    """Writes CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: Cell) -> Cell:
        risky = isinstance(cell, str) and (cell[:1].isspace() or cell.startswith(("=", "+", "-", "@")))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(guarded, row) for row in table)
    return text.getvalue().encode(errors="backslashreplace")
