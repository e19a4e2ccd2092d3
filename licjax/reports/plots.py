"""Draws rate-distortion plots."""

import io
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from licjax.evaluation.curves import Curve
from licjax.evaluation.scoring import MEASURES, measure_of

_MODEL: dict[str, Any] = {"markersize": 5, "linewidth": 2.2, "zorder": 3}
_OTHER: dict[str, Any] = {"markersize": 3, "linewidth": 1.2, "zorder": 2}


def plot(curves: Sequence[Curve], measure: str, kind: str = "png") -> bytes:
    """Draws the curves. Published ones are dashed and cropped to the measured rates; a cross is a seed."""
    figure = Figure(figsize=(8.5, 5.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    styles = itertools.cycle(itertools.product("osD^v", matplotlib.color_sequences["tab10"]))
    styled = zip(curves, styles, strict=False)
    drawn = [(curve, pairs, style) for curve, style in styled if (pairs := curve.in_db(measure))]
    reach = max([1.0, *(1.1 * pairs[-1][0] for curve, pairs, _ in drawn if curve.points)])
    shown, lines = [], []
    for curve, pairs, (marker, colour) in drawn:
        look, dashes = _MODEL if curve.is_model else _OTHER, "-" if curve.points else "--"
        lines += axes.plot(*zip(*pairs, strict=True), marker + dashes, color=colour, **look)
        seeds = [seed for point in curve.points for seed in point.seeds]
        if crosses := Curve.measured(curve.name, seeds).in_db(measure):
            axes.plot(*zip(*crosses, strict=True), "x", color=colour, markersize=4)
        shown += [quality for bpp, quality in pairs if bpp <= reach]
    axes.set_xlabel("bits per pixel")
    axes.set_ylabel(measure_of(measure).title + " (dB)" * measure_of(measure).in_db, parse_math=False)
    axes.grid(alpha=0.3)
    if shown:
        axes.set_xlim(0, min(reach, 1.05 * max(pairs[-1][0] for _, pairs, _ in drawn)))
        spare = 0.5 if measure in MEASURES else (max(shown) - min(shown)) / 20 or 1
        axes.set_ylim(min(shown) - spare, max(shown) + spare)
        legend = figure.legend(lines, [_label(x) for x, *_ in drawn], loc="outside right upper", fontsize=8)
        for text in legend.get_texts():
            text.set_parse_math(False)
    else:
        axes.text(0.5, 0.5, "no image has this score", ha="center", transform=axes.transAxes)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind)
    return file.getvalue()


def _label(curve: Curve) -> str:
    title = "".join(char if char.isprintable() else "?" for char in curve.title)
    return title if len(title) <= 48 else f"…{title[-47:]}"
