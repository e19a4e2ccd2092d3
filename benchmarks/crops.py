"""Crops of photos through licjax, and through AVIF in files at least as large. Both are tuned for the eye.

    python -m benchmarks.crops docs/crops.png [PICTURE:TOP:LEFT ...]

By default they show skin, fur, sky and saturated red, from the demonstration photos.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import licjax
from licjax.compilation.cache import cache_compilations
from licjax.data.demo import demo_photos
from licjax.evaluation.classical import PillowSetting, rivals
from licjax.images import Picture, read_picture
from licjax.models.model import Pixels
from licjax.ssimulacra2 import ssimulacra2

_QUALITY, _SIDE = 12, 140
_CORNERS = {
    "astronaut.png": (55, 155),
    "chelsea.png": (70, 110),
    "rocket.jpg": (20, 250),
    "coffee.png": (200, 290),
}


def main(output: str, *places: str) -> None:
    cache_compilations()
    demos = {path.name: path for path in demo_photos("evaluate") + demo_photos("train")}
    crops = [(Path(path), int(top), int(left)) for path, top, left in (x.rsplit(":", 2) for x in places)]
    crops = crops or [(demos[name], *corner) for name, corner in _CORNERS.items()]
    figure, codec = (
        Figure(figsize=(2.9 * len(crops), 9.3), dpi=100, layout="constrained"),
        licjax.load("photo"),
    )
    for column, (path, top, left) in zip(figure.subplots(3, len(crops), squeeze=False).T, crops, strict=True):
        for axes, (title, pixels) in zip(column, _panels(codec, read_picture(path).rgb()), strict=True):
            axes.imshow(pixels[top : top + _SIDE, left : left + _SIDE], interpolation="nearest")
            axes.set_title(title, fontsize=10)
            axes.axis("off")
    figure.savefig(output)


def _panels(codec: licjax.Codec, pixels: Pixels) -> list[tuple[str, Pixels]]:
    data = codec.compress(pixels, quality=_QUALITY)
    ((_, _, (first, *_), _),) = rivals("avif", lossy=True, lossless=False, tune="perceptual")
    assert isinstance(first, PillowSetting)
    settings = (PillowSetting("AVIF", "AVIF", first.options | {"quality": x}) for x in range(10, 100))
    avif = next(trial for x in settings if (trial := x.run(Picture(pixels))).file_bytes >= len(data))
    copies = [("licjax", len(data), codec.decompress(data)), ("AVIF", *avif[:2])]
    captioned = [
        (f"{name}: {size:,} bytes, score {ssimulacra2(pixels, x):.0f}", x) for name, size, x in copies
    ]
    return [("original", pixels), *captioned]


if __name__ == "__main__":
    main(*sys.argv[1:])
