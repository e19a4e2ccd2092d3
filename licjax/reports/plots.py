"""Rate-distortion plots."""

import io
import itertools
import warnings
from collections.abc import Sequence

import matplotlib
from matplotlib.figure import Figure

from licjax.evaluation.curves import Curve, Measure
from licjax.evaluation.trials import ModelSetting

_AXES = {"psnr": "PSNR (dB)", "ms_ssim": "MS-SSIM (dB)", "ssim": "SSIM (dB)", "ssimulacra2": "SSIMULACRA2"}


def plot(curves: Sequence[Curve], measure: Measure, kind: str = "png") -> bytes:
    """Published curves are dashed, and are cropped to the rates that were measured. A cross is one seed."""
    figure = Figure(figsize=(8.5, 5.2), dpi=130, layout="constrained")
    axes = figure.subplots()
    styles = itertools.cycle(itertools.product("osD^v", matplotlib.color_sequences["tab10"]))
    drawn = [
        (curve, pairs, style)
        for curve, style in zip(curves, styles, strict=False)
        if (pairs := curve.in_db(measure))
    ]
    reach = 1.1 * max((pairs[-1][0] for curve, pairs, _ in drawn if curve.points), default=0)
    reach, shown, lines = max(reach, 1.0), [], []
    for curve, pairs, (marker, colour) in drawn:
        ours = bool(curve.points) and isinstance(curve.points[0].setting, ModelSetting)
        lines += axes.plot(
            *zip(*pairs, strict=True),
            color=colour,
            marker=marker,
            markersize=5 if ours else 3,
            linewidth=2.2 if ours else 1.2,
            linestyle="-" if curve.points else "--",
            zorder=3 if ours else 2,
        )
        for point in (point for point in curve.points if point.seeds):
            seeds = Curve.measured(curve.name, point.seeds).in_db(measure)
            axes.scatter(
                [x for x, _ in seeds], [y for _, y in seeds], 14, color=colour, marker="x", linewidths=0.8
            )
        shown += [quality for bpp, quality in pairs if bpp <= reach]
    axes.set(xlabel="bits per pixel", ylabel=_AXES[measure])
    axes.grid(alpha=0.3)
    if shown:
        axes.set_xlim(0, min(reach, 1.05 * max(pairs[-1][0] for _, pairs, _ in drawn)))
        axes.set_ylim(min(shown) - 0.5, max(shown) + 0.5)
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
