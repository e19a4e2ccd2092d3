"""The files of a report."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from licjax.evaluation.comparison import Comparison
from licjax.evaluation.curves import Curve, Measure
from licjax.evaluation.pictures import Pictures
from licjax.evaluation.scoring import read_colour
from licjax.files import check_output, write_output
from licjax.reports import page, tables
from licjax.reports.panels import Panel
from licjax.reports.pictures import compare
from licjax.reports.plots import plot

PAGE = "report.html"

_MEASURES: dict[Measure, str] = {
    "psnr": "PSNR over all channels",
    "ms_ssim": "MS-SSIM as -10·log10(1 - MS-SSIM)",
    "ssim": "SSIM as -10·log10(1 - SSIM)",
    "ssimulacra2": "SSIMULACRA2, where 50 is medium, 70 high, and 90 a loss that nobody sees",
}
_PLOTS = {f"{measure}.{kind}": (measure, kind) for measure in _MEASURES for kind in ("png", "pdf")}
FILES = (*_PLOTS, "curves.csv", "images.csv", "bd_rate.csv", PAGE)
_SHOWN = 4


def check_folder(folder: Path, *, overwrite: bool) -> None:
    for name in FILES:
        check_output(folder / name, overwrite=overwrite)


@dataclasses.dataclass(frozen=True)
class Report:
    comparison: Comparison
    pictures: Pictures
    verdicts: tables.Table | None = None

    @property
    def curves(self) -> list[Curve]:
        return self.comparison.curves

    @property
    def bd_rates(self) -> tables.Table | None:
        return tables.bd_table(self.comparison.bd_rates)

    def write(self, folder: Path, *, overwrite: bool) -> None:
        lossy = [curve for curve in self.curves if not curve.lossless]
        files = {name: plot(lossy, *which) for name, which in _PLOTS.items() if lossy}
        files["curves.csv"] = tables.as_csv(tables.points_table(self.curves))
        files["images.csv"] = tables.as_csv(tables.images_table(self.curves))
        if self.bd_rates:
            files["bd_rate.csv"] = tables.as_csv(self.bd_rates)
        files[PAGE] = page.document(self._sections(files))
        for name in FILES:
            if name in files:
                write_output(folder / name, files[name], overwrite=overwrite)
            elif overwrite:
                (folder / name).unlink(missing_ok=True)  # It would belong to an earlier report.

    def _sections(self, files: dict[str, bytes]) -> Iterator[str]:
        measured, images = [curve for curve in self.curves if curve.points], self.pictures.images
        counted = sum(not score.left_out for score in self.comparison.points[0].scores)
        yield page.text("h1", "licjax report")
        yield page.text(
            "p",
            f"Means over {counted} images{' in grey' * images[0].grey}. "
            "Rates are whole files, and quality is of their decoding.",
        )
        yield from (page.text("aside", notice) for notice in self.comparison.notices)
        if len(measured) < len(self.curves):
            yield page.text(
                "p",
                "Published curves were not measured here. They compare only on their authors' images.",
            )
        if self.verdicts:
            yield from (page.text("h2", "Claims"), page.table(self.verdicts))
        if lossy := [curve for curve in measured if not curve.lossless]:
            yield page.text("h2", "Rate and distortion")
            yield page.row(
                "plots", [Panel(files[f"{key}.png"], caption) for key, caption in _MEASURES.items()]
            )
            if self.bd_rates:
                yield page.table(self.bd_rates)
            if same_rate := tables.same_rate_table(lossy):
                yield page.table(same_rate)
            yield page.table(tables.means_table(lossy))
        if lossless := [curve for curve in measured if curve.lossless]:
            yield page.text("h2", "Lossless")
            yield page.table(tables.means_table(sorted(lossless, key=lambda curve: curve.bpp[0])))
        notes: tables.Table = [[curve.title, curve.note] for curve in self.curves if curve.note]
        if notes:
            yield page.text("h2", "Settings and sources")
            yield page.table([["codec", "settings or source"], *notes], "notes")
        for index in np.unique(np.linspace(0, len(images) - 1, _SHOWN).round().astype(int)):
            yield page.text("h2", images[index].name)
            yield from compare(read_colour(images[index], self.pictures.max_pixels), index, lossy + lossless)
