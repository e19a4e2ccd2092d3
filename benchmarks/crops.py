"""The README's crops: a demonstration photo through licjax, and in AVIF and JPEG files at least as large.

AVIF is tuned for PSNR, which the captions give.

python -m benchmarks.crops docs/crops.png
"""

import sys

from matplotlib.figure import Figure

import licjax
from licjax.evaluation.classical import PillowSetting, rivals
from licjax.images import Picture, demo_photos, read_picture
from licjax.metrics import psnr

_BPP, _WINDOW = 0.4, (slice(50, 200), slice(150, 300))


def main(output: str) -> None:
    picture, codec = Picture(read_picture(demo_photos("evaluate")[0]).rgb()), licjax.load("photo")
    data = codec.compress(picture.pixels, bpp=_BPP)
    results = [("licjax", len(data), codec.decompress(data))]
    for name, _, (first, *_), _ in rivals("avif,jpeg", lossy=True, lossless=False):
        settings = (
            PillowSetting(name, first.pillow_name, first.options | {"quality": x}) for x in range(1, 100)
        )
        trial = next(trial for setting in settings if (trial := setting.run(picture)).file_bytes >= len(data))
        results.append((name, trial.file_bytes, trial.decoded))
    panels = [(f"{name}: {size:,} bytes, {psnr(picture.pixels, x):.1f} dB", x) for name, size, x in results]
    figure = Figure(figsize=(12.4, 3.4), dpi=100, layout="constrained")
    for axes, (title, pixels) in zip(
        figure.subplots(1, 4), [("original", picture.pixels), *panels], strict=True
    ):
        axes.imshow(pixels[_WINDOW], interpolation="nearest")
        axes.set_title(title)
        axes.axis("off")
    figure.savefig(output)


if __name__ == "__main__":
    main(sys.argv[1])
