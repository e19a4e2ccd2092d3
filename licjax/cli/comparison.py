"""What `evaluate` and `sweep` share: the options for pictures and other codecs, and printing tables."""

import argparse
from collections.abc import Iterator, Mapping

from licjax.cli.messages import printable, progress_bar
from licjax.data.folders import NamedImage
from licjax.evaluation.comparison import Comparison, Others
from licjax.models.capabilities import Tune
from licjax.reports import tables


def print_table(table: tables.Table) -> None:
    rows = [list(map(printable, row)) for row in tables.formatted(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ", flush=True)


def with_progress(images: list[NamedImage], label: str) -> Iterator[NamedImage]:
    with progress_bar(images, unit="image", leave=False, desc=printable(label)) as bar:
        yield from bar


def others_of(arguments: argparse.Namespace, lossless: Mapping[str, bool], tune: Tune = "psnr") -> Others:
    names = ("against", "reference", "curves", "anchor", "psnr_range", "ssimulacra2_range")
    return Others(lossless, tune=tune, **{name: getattr(arguments, name) for name in names})


def print_others(comparison: Comparison) -> None:
    for curve in comparison.classical:
        print(f"\n{curve.name} ({curve.note})")
        print_table(tables.means_table([curve]))
    lossy = [curve for curve in comparison.curves if not curve.lossless]
    for table in filter(None, (tables.bd_table(comparison.bd_rates), tables.same_rate_table(lossy))):
        print()
        print_table(table)
