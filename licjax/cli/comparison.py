"""What `evaluate` and `sweep` share: scoring with a progress bar, the other codecs, tables and the report."""

import argparse
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from licjax.cli.messages import printable, progress_bar
from licjax.errors import LicjaxError
from licjax.evaluation.classical import rivals
from licjax.evaluation.curves import Curve, Point
from licjax.evaluation.published import read_published
from licjax.evaluation.scoring import score_images
from licjax.evaluation.trials import ModelSetting, Setting
from licjax.images import read_size
from licjax.images.boxes import GENERATED, GENERATED_NOTICE, Boxes
from licjax.images.folders import list_images
from licjax.reports import tables

_log = logging.getLogger(__name__)


def print_table(table: tables.Table) -> None:
    rows = [list(map(printable, row)) for row in tables.formatted(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ", flush=True)


class Scorer:
    """Making one checks the images and the boxes, before any long work."""

    def __init__(self, data: Path | None, boxes: Path | None, max_pixels: int, grey: bool = False) -> None:
        self.images = [image._replace(grey=grey) for image in list_images(data, "evaluate")]
        self.max_pixels = max_pixels
        # A mean over fewer images than the user thinks would mislead, so none is skipped.
        sizes = [(image.name, read_size(image.path, max_pixels=max_pixels)) for image in self.images]
        self.boxes = Boxes.read(boxes) if boxes else None
        if self.boxes:
            self.boxes.check(sizes)

    def score(self, setting: Setting) -> Point:
        trained_on = isinstance(setting, ModelSetting) and setting.pipeline.bundle.training.get("boxes")
        if not self.boxes and trained_on == GENERATED:
            _log.warning(GENERATED_NOTICE)
            self.boxes = Boxes()
        with progress_bar(self.images, unit="image", leave=False, desc=printable(setting.label)) as bar:
            return Point(setting, list(score_images(setting, bar, self.boxes, self.max_pixels)))


class Comparison:
    """Making one checks the options that name other codecs. `lossless` is by the name of a model's curve."""

    def __init__(self, arguments: argparse.Namespace, lossless: Mapping[str, bool]) -> None:
        modes = {"lossy": not all(lossless.values()), "lossless": any(lossless.values())}
        self._rivals = list(rivals(",".join(arguments.against or ()), **modes))
        self._published = [curve for path in arguments.reference or () for curve in read_published(path)]
        if arguments.curves:
            _require("--curves", arguments.curves, [curve.name for curve in self._published])
            self._published = [curve for curve in self._published if curve.name in arguments.curves]
        if self._published and not modes["lossy"]:
            raise LicjaxError("--reference holds lossy curves, and these models are lossless; leave it out")
        self._anchor, self._span = arguments.anchor, arguments.psnr_range
        if self._span and not self._span[0] < self._span[1]:
            raise LicjaxError("--psnr-range is empty; give the lower end first")
        if self._anchor:
            names = [name for name in lossless if not lossless[name]]
            names += [rival.name for rival in self._rivals if not rival.lossless]
            _require("--anchor", [self._anchor], names + [curve.name for curve in self._published])

    def run(self, ours: list[Curve], scorer: Scorer) -> tuple[list[Curve], tables.Table | None]:
        """Scores the other codecs. Prints and returns the BD-rates, and returns all the curves."""
        theirs = [
            Curve.measured(name, list(map(scorer.score, settings)), note=note, lossless=lossless)
            for name, note, settings, lossless in self._rivals
        ]
        for curve in theirs:
            print(f"\n{curve.name} ({curve.note})")
            print_table(tables.means_table([curve]))
        curves = [*ours, *theirs, *self._published]
        lossy = [curve for curve in curves if not curve.lossless]
        bd_rates = None
        # With one other codec and models of one rate each, every row would say that it has no BD-rate.
        if sum(len(curve.bpp) > 1 for curve in lossy) > 1:
            others = [curve for curve in lossy if all(curve is not one for one in ours)]
            wanted = [curve for curve in lossy if curve.name == (self._anchor or "VTM")]
            bd_rates = tables.bd_table(lossy, (wanted or others or lossy)[0], self._span)
        for table in filter(None, (bd_rates, tables.same_rate_table(lossy))):
            print()
            print_table(table)
        return curves, bd_rates


def _require(option: str, names: Sequence[str], choices: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in choices]:
        remedy = f"choose from {', '.join(choices)}" if choices else "give a file of them with --reference"
        raise LicjaxError(f"{option}: there is no curve {unknown[0]!r}; {remedy}")
