"""Shows a picture in a report: crops from each codec at about one size, and each model's maps."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import UInt8

from licjax.evaluation.curves import Curve
from licjax.evaluation.trials import ModelSetting
from licjax.images import Picture
from licjax.reports import maps, page
from licjax.reports.page import OVERVIEW, Panel, as_png

_CROP = 192


def example(picture: Picture, index: int, curves: Sequence[Curve]) -> Iterator[str]:
    """Yields the page's parts for the image with this index. The first curve's middle point sets the size."""
    original, window = picture.pixels, _busiest_window(picture.pixels, _CROP)
    points = curves[0].points
    target = points[(len(points) - 1) // 2].scores[index].bpp
    crops, bit_maps, importance, channels = [], [], [], []
    for curve in curves:
        nearest = min(curve.runs, key=lambda run: abs(np.log(run.scores[index].bpp / target)))
        for run in curve.runs:
            setting, score = run.setting, run.scores[index]
            has_map = isinstance(setting, ModelSetting) and setting.has_importance_map
            if run is not nearest and not has_map:
                continue
            trial, label = setting.run(picture), f"{setting.label}: {score.bpp:.3f} bpp"
            if run is nearest and not curve.lossless:
                crops.append(Panel(as_png(trial.decoded[window]), f"{label}, {score.psnr:.2f} dB"))
            if run is nearest and trial.internals:
                bit_maps.append((setting.label, trial.internals))
                if not curve.lossless:
                    channels.append(maps.costliest_channel(trial.internals, setting.label))
            if has_map and trial.internals:
                importance.append(maps.importance_map(trial.internals, label))
    if crops:
        yield page.row("crops", [Panel(as_png(original[window]), "original"), *crops])
    yield page.row("maps", [Panel(as_png(original, OVERVIEW), "original"), *maps.bit_maps(bit_maps)])
    for title, panels in [("Importance maps", importance)] * bool(importance) + channels:
        yield from (page.text("h3", title), page.row("grids", panels))


def _busiest_window(pixels: UInt8[np.ndarray, "height width _"], side: int) -> tuple[slice, slice]:
    """Finds the square with the most detail, among those on a coarse grid."""
    tops, lefts = (np.linspace(0, max(size - side, 0), 7).astype(int) for size in pixels.shape[:2])
    windows = [(slice(top, top + side), slice(left, left + side)) for top in tops for left in lefts]
    return max(windows, key=lambda window: np.abs(np.diff(pixels[window].astype(np.int16), axis=1)).sum())
