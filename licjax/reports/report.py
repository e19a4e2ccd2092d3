"""Writes the files of a report."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from licjax.evaluation.comparison import Comparison
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.scoring import MEASURES, measure_of, own_measures, read_colour
from licjax.files import write_output
from licjax.reports import page, tables
from licjax.reports.latex import as_latex

PAGE = "report.html"
_KINDS = ("png", "pdf")
FILES = (
    *(f"{x}.{kind}" for x in MEASURES for kind in _KINDS),
    "curves.csv",
    "images.csv",
    "bd_rate.csv",
    "tables.tex",
    PAGE,
)
_EXAMPLES = 4


def write_report(
    folder: Path,
    comparison: Comparison,
    pictures: Pictures | None,
    verdicts: tables.Table,
    *,
    overwrite: bool,
    grey: bool = False,
) -> None:
    """Writes plots, tables and the page. Only the page's examples need the pictures, and run codecs."""
    from licjax.reports.plots import plot  # Matplotlib takes a second to import.

    lossy = [curve for curve in comparison.curves if not curve.lossless]
    own = own_measures(point.scores[0] for curve in lossy for point in curve.points)
    stems = {key: key for key in MEASURES} | {key: f"metric_{number}" for number, key in enumerate(own, 1)}
    files = {f"{x}.{kind}": plot(lossy, key, kind) for key, x in stems.items() for kind in _KINDS if lossy}
    plots = [
        page.Panel(files[f"{x}.png"], "{0.title} {0.caption}".format(measure_of(key)))
        for key, x in stems.items()
        if lossy
    ]
    files["curves.csv"] = tables.as_csv(tables.points_table(comparison.curves))
    files["images.csv"] = tables.as_csv(tables.images_table(comparison.curves))
    if comparison.bd_rates:
        files["bd_rate.csv"] = tables.as_csv(tables.bd_table(comparison.bd_rates))
    measured = [curve for curve in comparison.curves if curve.points]
    shown = (
        verdicts,
        tables.means_table(measured),
        tables.bd_table(comparison.bd_rates),
        tables.same_rate_table(lossy),
    )
    files["tables.tex"] = "\n".join(map(as_latex, filter(None, shown))).encode()
    figures = _figures(comparison, plots, verdicts, grey=pictures.images[0].grey if pictures else grey)
    files[PAGE] = page.document([*figures, *(_examples(comparison, pictures) if pictures else ())])
    for name in dict.fromkeys([*files, *FILES]):
        if name in files:
            write_output(folder / name, files[name], overwrite=overwrite)
        elif overwrite:
            (folder / name).unlink(missing_ok=True)  # It would belong to an earlier report.


def _figures(found: Comparison, plots: list[page.Panel], verdicts: tables.Table, grey: bool) -> Iterator[str]:
    measured = [curve for curve in found.curves if curve.points]
    over = f"{sum(not score.left_out for score in found.points[0].scores)} images{' in grey' * grey}"
    yield page.text("h1", "licjax report")
    yield page.text("p", f"Means over {over}. Rates are whole files, and quality is of their decoding.")
    yield from (page.text("aside", notice) for notice in found.notices)
    if len(measured) < len(found.curves):
        yield page.text("p", "Published curves were not measured here, and hold for their authors' images.")
    if verdicts:
        yield from (page.text("h2", "Claims"), page.table(verdicts))
    if lossy := [curve for curve in measured if not curve.lossless]:
        yield from (page.text("h2", "Rate and distortion"), page.row("plots", plots))
        shown = tables.bd_table(found.bd_rates), tables.same_rate_table(lossy), tables.means_table(lossy)
        yield from map(page.table, filter(None, shown))
    if lossless := sorted((curve for curve in measured if curve.lossless), key=lambda curve: curve.bpp[0]):
        yield from (page.text("h2", "Lossless"), page.table(tables.means_table(lossless)))
    notes: tables.Table = [[curve.title, curve.note] for curve in found.curves if curve.note]
    if notes:
        yield page.text("h2", "Settings and sources")
        yield page.table([["codec", "settings or source"], *notes], "notes")


def _examples(comparison: Comparison, pictures: Pictures) -> Iterator[str]:
    from licjax.reports.examples import example  # It imports Matplotlib too.

    curves = sorted((curve for curve in comparison.curves if curve.points), key=lambda curve: curve.lossless)
    for index in np.unique(np.linspace(0, len(pictures.images) - 1, _EXAMPLES).round().astype(int)):
        yield page.text("h2", pictures.images[index].name)
        yield from example(read_colour(pictures.images[index], pictures.max_pixels), index, curves)
