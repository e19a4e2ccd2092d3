"""Tables of scores and BD-rates, as text and as CSV."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Sequence

from licjax.errors import LicjaxError
from licjax.evaluation.curves import EVERYWHERE, Curve, Measure, bd_rate, ms_ssim_db, quality_at, shared_span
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
    "loss": ("loss", 4),
    "encode_s": ("encode s", 3),
    "decode_s": ("decode s", 3),
}
_FORMATS = {title: f".{digits}f" for title, digits in _COLUMNS.values()} | {"its dB": ".2f"}
_FORMATS |= dict.fromkeys(("PSNR gain", "MS-SSIM dB gain", "gain", "other seed"), "+.2f")


def score_table(title: str, scores: Sequence[Score]) -> Table:
    """A row for each score, without the columns that none of them has."""
    fields = [
        field
        for field in _COLUMNS
        if field == "ms_ssim" or any(getattr(x, field) is not None for x in scores)
    ]
    rows: Table = [[score.name, *(getattr(score, field) for field in fields)] for score in scores]
    return [[title, *(_COLUMNS[field][0] for field in fields)], *rows]


def means_table(curves: Iterable[Curve], title: str = "codec") -> Table:
    points = (point for curve in curves for point in curve.points)
    return score_table(
        title, [dataclasses.replace(mean_score(x.scores), name=x.setting.label) for x in points]
    )


def bd_table(curves: Sequence[Curve], anchor: Curve, span: Sequence[float] | None) -> Table:
    def cells(curve: Curve, measure: Measure) -> list[Cell]:
        arguments = curve, anchor, measure, span if span and measure == "psnr" else EVERYWHERE
        try:
            return [bd_rate(*arguments), "{:.1f}-{:.1f}".format(*shared_span(*arguments))]
        except LicjaxError as error:
            return [str(error), None]

    rows: Table = [[x.title, *cells(x, "psnr"), *cells(x, "ms_ssim")] for x in curves if x is not anchor]
    return [
        [f"BD-rate against {anchor.title}", "% by PSNR", "PSNR range", "% by MS-SSIM", "MS-SSIM range"],
        *rows,
    ]


def same_rate_table(curves: Sequence[Curve]) -> Table | None:
    """Each model that has one rate, beside what each other codec gives at that rate."""
    ours = [x for x in curves if x.points and isinstance(x.points[0].setting, ModelSetting)]
    theirs = [x for x in curves if len(x.bpp) > 1 and all(x is not one for one in ours)]
    rows: Table = []
    for setting, scores in (point for curve in ours for point in curve.points):
        mean = mean_score(scores)
        for rival in theirs if isinstance(setting, ModelSetting) and setting.quality is None else ():
            psnr, similarity = (quality_at(rival, mean.bpp, measure) for measure in ("psnr", "ms_ssim"))
            gains = (
                None if psnr is None else mean.psnr - psnr,
                None if similarity is None or mean.ms_ssim is None else ms_ssim_db(mean.ms_ssim) - similarity,
            )
            rows.append([setting.label, mean.bpp, mean.psnr, rival.title, psnr, *gains])
    titles: list[Cell] = [
        "at the same rate",
        "bpp",
        "PSNR dB",
        "against",
        "its dB",
        "PSNR gain",
        "MS-SSIM dB gain",
    ]
    return [titles, *rows] if rows else None


def points_table(curves: Iterable[Curve]) -> Table:
    """Every point of every curve, published ones included."""
    rows: Table = [["curve", "origin", "setting", "bpp", "psnr", "ms_ssim"]]
    for curve in curves:
        for index, bpp in enumerate(curve.bpp):
            origin, setting = (
                ("measured", curve.points[index].setting.label) if curve.points else ("published", "")
            )
            scores = (column[index] if column else None for column in (curve.psnr, curve.ms_ssim))
            rows.append([curve.name, origin, setting, bpp, *scores])
    return rows


def images_table(curves: Iterable[Curve]) -> Table:
    rows: Table = [["curve", "setting", "image", *_COLUMNS]]
    for curve in curves:
        for setting, scores in curve.points:
            rows += [
                [curve.name, setting.label, x.name, *(getattr(x, key) for key in _COLUMNS)] for x in scores
            ]
    return rows


def formatted(table: Table) -> list[list[str]]:
    def text(title: Cell, cell: Cell) -> str:
        if cell is None or isinstance(cell, str):
            return "-" if cell is None else cell
        if cell == math.inf:
            return "exact"
        return format(cell, _FORMATS.get(str(title), "+.1f"))

    return [list(map(text, table[0], row)) for row in table]


def as_csv(table: Table) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: Cell) -> Cell:
        risky = isinstance(cell, str) and (cell[:1].isspace() or cell.startswith(("=", "+", "-", "@")))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(guarded, row) for row in table)
    return text.getvalue().encode(errors="backslashreplace")
