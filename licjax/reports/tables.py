"""Tables of scores and BD-rates, as text and as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Literal

from licjax.evaluation.comparison import BDRate
from licjax.evaluation.curves import MEASURES, Curve, Measure, as_db, quality_at
from licjax.evaluation.scoring import Score, mean_score
from licjax.evaluation.trials import ModelSetting

Cell = str | float | None
Table = list[list[Cell]]
"""The first row holds the titles. Text is always a str, and a number never is."""

_COLUMNS = {
    "bpp": ("bpp", 4),
    "payload_bpp": ("payload", 4),
    "estimated_bpp": ("estimate", 4),
    "psnr": ("PSNR dB", 2),
    "psnr_inside": ("inside", 2),
    "psnr_outside": ("outside", 2),
    "ms_ssim": ("MS-SSIM", 4),
    "ssim": ("SSIM", 4),
    "ssimulacra2": ("SSIMULACRA2", 1),
    "loss": ("loss", 4),
    "encode_s": ("encode s", 3),
    "decode_s": ("decode s", 3),
}
_SPREADS: dict[Literal["bpp"] | Measure, str] = {
    "bpp": "± bpp",
    "psnr": "± dB",
    "ms_ssim": "± MS-SSIM",
    "ssim": "± SSIM",
}
_GAINS: dict[Measure, str] = {"psnr": "PSNR gain", "ms_ssim": "MS-SSIM dB gain", "ssim": "SSIM dB gain"}
_POINT_COLUMNS = (
    *("bpp", "psnr", "ms_ssim", "bpp_spread", "psnr_spread", "ms_ssim_spread"),
    *("ssimulacra2", "ssim", "ssim_spread"),
)
_FORMATS = {title: f".{digits}f" for title, digits in _COLUMNS.values()} | {"its dB": ".2f"}
_FORMATS |= {title: f".{_COLUMNS[field][1]}f" for field, title in _SPREADS.items()}
_FORMATS |= dict.fromkeys((*_GAINS.values(), "gain", "other seed"), "+.2f")


def score_table(title: str, scores: Sequence[Score]) -> Table:
    """A row for each score, without the columns that none of them has."""
    fields = [
        field
        for field in _COLUMNS
        if field == "ms_ssim" or any(getattr(x, field) is not None for x in scores)
    ]
    rows: Table = [[score.name, *(_cell(score, field) for field in fields)] for score in scores]
    return [[title, *(_COLUMNS[field][0] for field in fields)], *rows]


def _cell(score: Score, field: str) -> Cell:
    value = getattr(score, field)
    return "as read" if value == math.inf and score.samples_lost else value


def means_table(curves: Iterable[Curve], title: str = "codec") -> Table:
    """A mean of several seeds comes with their standard deviation."""
    points = [point for curve in curves for point in curve.points]
    table = score_table(title, [mean_score(point.scores, point.label) for point in points])
    if any(point.seeds for point in points):
        table[0] += _SPREADS.values()
        for row, point in zip(table[1:], points, strict=True):
            row += map(point.spread, _SPREADS)
    return table


def bd_table(bd_rates: Sequence[BDRate]) -> Table | None:
    if not bd_rates:
        return None

    def cells(x: BDRate) -> list[Cell]:
        return [x.problem or x.percent, x.decibels and "{:.1f}-{:.1f}".format(*x.decibels)]

    names = [_COLUMNS[x][0].removesuffix(" dB") for x in dict.fromkeys(x.measure for x in bd_rates)]
    titles = (title for name in names for title in (f"% by {name}", f"{name} range"))
    table: Table = [[f"BD-rate against {bd_rates[0].anchor}", *titles, "warning"]]
    for first in range(0, len(bd_rates), len(names)):
        row = bd_rates[first : first + len(names)]
        caveat = next((x.caveat for x in row if x.caveat), None)
        table.append([row[0].curve, *(cell for x in row for cell in cells(x)), caveat])
    return _without_empty_warnings(table)


def _without_empty_warnings(table: Table) -> Table:
    return table if any(row[-1] for row in table[1:]) else [row[:-1] for row in table]


def same_rate_table(curves: Sequence[Curve]) -> Table | None:
    """Each model that has one rate, beside what each other codec gives at that rate."""
    ours = [x for x in curves if x.points and isinstance(x.points[0].setting, ModelSetting)]
    theirs = [x for x in curves if len(x.bpp) > 1 and all(x is not one for one in ours)]
    rows: Table = []
    for point in (point for curve in ours for point in curve.points):
        setting, mean = point.setting, mean_score(point.scores)
        for rival in theirs if isinstance(setting, ModelSetting) and setting.quality is None else ():
            psnr, gains = quality_at(rival, mean.bpp, "psnr"), (_gain(mean, rival, x) for x in _GAINS)
            rows.append([point.label, mean.bpp, mean.psnr, rival.title, psnr, *gains, rival.caveat or None])
    titles = "at the same rate", "bpp", "PSNR dB", "against", "its dB", *_GAINS.values(), "warning"
    return _without_empty_warnings([list(titles), *rows]) if rows else None


def _gain(score: Score, rival: Curve, measure: Measure) -> float | None:
    ours, theirs = getattr(score, measure), quality_at(rival, score.bpp, measure)
    return None if ours is None or theirs is None else as_db(measure, ours) - theirs


def points_table(curves: Iterable[Curve]) -> Table:
    """Every point of every curve, published ones included."""
    rows: Table = [["curve", "origin", "setting", *_POINT_COLUMNS]]
    for curve in curves:
        for index in range(len(curve.bpp)):
            point = curve.points[index] if curve.points else None
            origin = ("measured", point.label) if point else ("published", "")
            cells = {x: values[index] for x in ("bpp", *MEASURES) if (values := getattr(curve, x))}
            cells |= {f"{x}_spread": point.spread(x) for x in _SPREADS if point}
            rows.append([curve.name, *origin, *map(cells.get, _POINT_COLUMNS)])
    return rows


def images_table(curves: Iterable[Curve]) -> Table:
    rows: Table = [["curve", "setting", "image", *_COLUMNS, "left_out"]]
    for curve in curves:
        for setting, scores, _ in (run for point in curve.points for run in point.seeds or [point]):
            rows += [
                [curve.name, setting.label, x.name, *(_cell(x, key) for key in _COLUMNS), int(x.left_out)]
                for x in scores
            ]
    return rows


def formatted(table: Table) -> list[list[str]]:
    def text(title: Cell, cell: Cell) -> str:
        if cell is None or isinstance(cell, str):
            return "-" if cell is None else cell
        if cell == math.inf:
            return "exact"
        return "-" if math.isnan(cell) else format(cell, _FORMATS.get(str(title), "+.1f"))

    return [list(map(text, table[0], row)) for row in table]


def as_csv(table: Table) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: Cell) -> Cell:
        risky = isinstance(cell, str) and (cell[:1].isspace() or cell.startswith(("=", "+", "-", "@")))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(guarded, row) for row in table)
    return text.getvalue().encode(errors="backslashreplace")
