"""What a report shows of an image: crops from each codec at about one size, and maps of the bits."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.evaluation.curves import Curve
from licjax.evaluation.trials import Insight
from licjax.images import Picture

_CROP, _OVERVIEW = 192, 384


class Panel(NamedTuple):
    png: bytes
    caption: str


def compare(picture: Picture, index: int, curves: Sequence[Curve]) -> tuple[list[Panel], list[Panel]]:
    """The crops and the maps for the image with this index. The first curve's middle point sets the size."""
    original, window = picture.pixels, busiest_window(picture.pixels, _CROP)
    points = curves[0].points
    target = points[(len(points) - 1) // 2].scores[index].bpp
    crops, maps = [Panel(_png(original[window]), "original")], []
    for curve in curves:
        runs = (run for point in curve.points for run in point.seeds or [point])
        setting, scores, _ = min(runs, key=lambda run: abs(np.log(run.scores[index].bpp / target)))
        trial, score = setting.run(picture), scores[index]
        if not curve.lossless:
            caption = f"{setting.label}: {score.bpp:.3f} bpp, {score.psnr:.2f} dB"
            crops.append(Panel(_png(trial.decoded[window]), caption))
        if trial.insight:
            maps += _maps(trial.insight, setting.label, original.shape[:2])
    return crops if len(crops) > 1 else [], [Panel(_png(original, _OVERVIEW), "original"), *maps]


def busiest_window(pixels: UInt8[np.ndarray, "height width _"], side: int) -> tuple[slice, slice]:
    """The square with the most detail, among those on a coarse grid."""
    tops, lefts = (np.linspace(0, max(size - side, 0), 7).astype(int) for size in pixels.shape[:2])
    windows = [(slice(top, top + side), slice(left, left + side)) for top in tops for left in lefts]
    return max(windows, key=lambda window: np.abs(np.diff(pixels[window].astype(np.int16), axis=1)).sum())


def _maps(insight: Insight, label: str, size: tuple[int, ...]) -> list[Panel]:
    rows, cols = (-(-side // insight.cell) for side in size)
    bpp = insight.bits[:rows, :cols] / insight.cell**2
    top = max(float(np.quantile(bpp, 0.995)), 1e-6)
    maps = [(bpp / top, f"{label}: where the bits went, from 0 (black) to {top:.2f} bpp (yellow)")]
    if insight.importance is not None:
        caption = f"{label}: importance map, from no channel (black) to all (yellow)"
        maps.append((insight.importance[:rows, :cols], caption))
    colours = matplotlib.colormaps["inferno"]
    return [Panel(_png(colours(shares, bytes=True)[..., :3], _OVERVIEW), caption) for shares, caption in maps]


def _png(pixels: UInt8[np.ndarray, "height width _"], longest: int | None = None) -> bytes:
    image, file = Picture(pixels).to_pil(), io.BytesIO()
    if longest:
        width, height = (max(round(side * longest / max(image.size)), 1) for side in image.size)
        image = image.resize((width, height), PIL.Image.Resampling.BOX)
    image.save(file, "PNG")
    return file.getvalue()
