"""The perceptual tuning beside AVIF and JPEG XL, by SSIMULACRA2 and by a score that nothing is tuned on.

    python -m benchmarks.by_eye kodak [--json scores.json]

That score is Butteraugli's 3-norm, from `butteraugli_main` in Debian's libjxl-devtools. Its BD-rate is over
the range that AVIF covers while its SSIMULACRA2 goes from 50 to 85.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import PIL.Image
from jaxtyping import Float

import licjax
from licjax.compilation.cache import cache_compilations
from licjax.data.folders import list_images
from licjax.evaluation.classical import PillowSetting, rivals
from licjax.evaluation.curves import Curve, bd_rate
from licjax.images import Picture, read_picture
from licjax.models.model import Pixels
from licjax.ssimulacra2 import ssimulacra2

_SPAN = (50, 85)
_QUALITIES = {"licjax": (5, 12, 31, 50, 76), "AVIF": (36, 50, 64, 78, 90), "JPEG XL": (25, 50, 72, 85, 93)}

_Code = Callable[[Pixels, int], tuple[int, Pixels]]
_Scores = Float[np.ndarray, "qualities pictures 3"]
"""bpp, SSIMULACRA2 and Butteraugli."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="+", help="files or folders")
    parser.add_argument("--json", type=Path, help="keeps every score, and reuses the rivals' that it has")
    arguments = parser.parse_args()
    if not shutil.which("butteraugli_main"):
        sys.exit("butteraugli_main is missing; install libjxl-devtools")
    cache_compilations()
    paths = [image.path for place in arguments.pictures for image in list_images(place, "evaluate")]
    pictures = [read_picture(path).rgb() for path in paths]
    stored = json.loads(arguments.json.read_text()) if arguments.json and arguments.json.exists() else {}
    if stored.get("pictures") != (names := [path.name for path in paths]):
        stored = {"pictures": names}
    for name, note, (first, *_), _ in rivals("avif,jxl", lossy=True, lossless=False, tune="perceptual"):
        assert isinstance(first, PillowSetting)
        print(f"{name}: {note}")
        if note not in stored:
            stored[name], stored[note] = _scores(name, _rival(first), pictures).tolist(), name
    stored["licjax"] = _scores("licjax", _ours(), pictures).tolist()
    if arguments.json:
        arguments.json.write_text(json.dumps(stored))
    _report({name: np.array(stored[name]) for name in _QUALITIES})


def _ours() -> _Code:
    codec = licjax.load("photo")

    def code(pixels: Pixels, quality: int) -> tuple[int, Pixels]:
        data = codec.compress(pixels, quality=quality)
        return len(data), codec.decompress(data)

    return code


def _rival(like: PillowSetting) -> _Code:
    def code(pixels: Pixels, quality: int) -> tuple[int, Pixels]:
        setting = PillowSetting(like.label, like.pillow_name, like.options | {"quality": quality})
        return setting.run(Picture(pixels))[:2]

    return code


def _scores(name: str, code: _Code, pictures: list[Pixels]) -> _Scores:
    def score(pixels: Pixels, quality: int) -> list[float | None]:
        size, copy = code(pixels, quality)
        return [8 * size / pixels[..., 0].size, ssimulacra2(pixels, copy), _butteraugli(pixels, copy)]

    return np.array([[score(pixels, quality) for pixels in pictures] for quality in _QUALITIES[name]], float)


def _butteraugli(*pair: Pixels) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{name}.ppm" for name in ("original", "copy")]
        for path, pixels in zip(paths, pair, strict=True):
            PIL.Image.fromarray(pixels).save(path)
        output = subprocess.run(["butteraugli_main", *paths, "--pnorm", "3"], capture_output=True, check=True)
    return float(output.stdout.split(b"3-norm:")[1])


def _report(scores: dict[str, _Scores]) -> None:
    for quality, (bpp, looks, norms) in zip(
        _QUALITIES["licjax"], scores["licjax"].swapaxes(1, 2), strict=True
    ):
        print(
            f"quality {quality}: {bpp.mean():.3f} bpp, Butteraugli {norms.mean():.2f}, SSIMULACRA2 mean "
            f"{looks.mean():.1f}, median {np.median(looks):.1f}, from {looks.min():.1f} to "
            f"{looks.max():.1f}, {(looks >= 70).sum()} of {len(looks)} at 70 or more"
        )
    # Butteraugli takes the place of PSNR, as decibels that rise with quality.
    means = {name: x.mean(axis=1).T for name, x in scores.items()}
    curves = {
        name: Curve(name, bpp, {"ssimulacra2": looks, "psnr": -10 * np.log10(norms)})
        for name, (bpp, looks, norms) in means.items()
    }
    span = np.interp(_SPAN, means["AVIF"][1], -10 * np.log10(means["AVIF"][2])).tolist()
    for name in ("AVIF", "JPEG XL"):
        pair = curves["licjax"], curves[name]
        print(
            f"BD-rate against {name}: {bd_rate(*pair, 'ssimulacra2', _SPAN):+.1f}% by SSIMULACRA2, "
            f"{bd_rate(*pair, 'psnr', span):+.1f}% by Butteraugli"
        )


if __name__ == "__main__":
    main()
