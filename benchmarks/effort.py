"""What the encoder's search gains at equal rate, on the middle of some pictures.

    python -m benchmarks.effort PICTURE... --models lee_context li_ccn [--side 256] [--quality 50]

The search changes both rate and PSNR. The change of rate is turned into dB
along HEVC's curve for those crops.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

import licjax
from licjax.compilation.cache import cache_compilations
from licjax.evaluation.hevc import HevcSetting
from licjax.images import read_picture
from licjax.metrics import psnr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="+", type=Path)
    parser.add_argument("--models", nargs="+", required=True)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--quality", type=float)
    arguments = parser.parse_args()
    cache_compilations()
    crops = [_middle(read_picture(path).rgb(), arguments.side) for path in arguments.pictures]

    def point(files: list[bytes], decoded: list[np.ndarray]) -> tuple[Any, Any]:
        return 8 * np.mean(list(map(len, files))) / arguments.side**2, np.mean(
            list(map(psnr, crops, decoded))
        )

    hevc = []
    for setting in (HevcSetting("psnr", level) for level in range(51, 20, -6)):
        files = list(map(setting.encode, crops))
        hevc.append(point(files, list(map(setting.decode, files))))
    rates, decibels = np.transpose(hevc)

    print(
        "| Weights | bpp and dB | At effort 4 | Gain, dB | Seconds for a megapixel |\n|---|---|---|---|---|"
    )
    for name in arguments.models:
        codec, points = licjax.load(name), []
        for effort in (0, 4):
            files = []
            for crop in crops:  # The last one's time has no compilation in it.
                began = time.perf_counter()
                files.append(codec.compress(crop, quality=arguments.quality, effort=effort))
            seconds = (time.perf_counter() - began) * 1e6 / arguments.side**2
            points.append(point(files, list(map(codec.decompress, files))))
        plain, searched = (
            quality - np.interp(np.log(bpp), np.log(rates), decibels) for bpp, quality in points
        )
        cells = " | ".join("{:.3f}, {:.2f}".format(*x) for x in points)
        print(f"| `{name}` | {cells} | {searched - plain:+.2f} | {seconds:.0f} |", flush=True)


def _middle(pixels: np.ndarray, side: int) -> np.ndarray:
    top, left = ((length - side) // 2 for length in pixels.shape[:2])
    return pixels[top : top + side, left : left + side]


if __name__ == "__main__":
    main()
