"""What the shipped models promise besides their rates.

    python -m benchmarks.promises kodak --only photo-speed|lossless-speed|error|generations|score|growth

speed: decoding after compilation, beside the models that they replaced. error: the mean error at quality 90.
generations: what ten rounds of coding lose. score: our SSIMULACRA2 against the package of that name.
growth: the time of 12 Mpx over that of 1.2 Mpx, without start-up.
"""

import argparse
import functools
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import PIL.Image

import licjax
from benchmarks.processes import mirrored
from licjax.compilation.cache import cache_compilations
from licjax.data.folders import list_images
from licjax.evaluation.trials import timed
from licjax.images import read_picture
from licjax.metrics import psnr
from licjax.models.model import Pixels
from licjax.ssimulacra2 import ssimulacra2

_ROUNDS = {"photo": 15, "lossless": 3}


def speed(name: str, rounds: int, pictures: list[Pixels]) -> None:
    new, old = licjax.load(name), licjax.load(f"{name}1")
    jobs = [[functools.partial(x.decompress, x.compress(y)) for x in (new, old)] for y in pictures]
    times = [[[timed(job)[1] for job in pair] for pair in jobs] for _ in range(rounds + 1)][1:]
    ours, theirs = np.median(times, axis=0).sum(axis=0) / len(pictures)
    print(f"{name} decodes in {ours:.2f} s and {name}1 in {theirs:.2f} s: {theirs / ours:.2f} times as fast")


def growth(pictures: list[Pixels]) -> None:
    """On the first picture, mirrored."""
    codec, times = licjax.load("photo"), []
    for height, width in ((64, 64), (956, 1275), (3024, 4032)):
        pixels = mirrored(pictures[0], height, width)
        data, writing = timed(functools.partial(codec.compress, pixels))
        times.append((writing, timed(functools.partial(codec.decompress, data))[1]))
    for way, (_, small, large) in zip(("compress", "decompress"), np.transpose(times), strict=True):
        print(f"{way}: {small:.2f} s and {large:.2f} s, {large / small:.1f} times as long")


def error(pictures: list[Pixels]) -> None:
    codec = licjax.load("photo")
    errors = [
        np.abs(codec.decompress(codec.compress(x, quality=90)) - x.astype(int)).mean() for x in pictures
    ]
    print(f"mean error at quality 90: {statistics.fmean(errors):.2f} levels, at most {max(errors):.2f}")


def generations(pictures: list[Pixels]) -> None:
    codec = licjax.load("photo")
    for original in pictures:
        copy, decibels = original, []
        for _ in range(10):
            copy = codec.decompress(codec.compress(copy))
            decibels.append(psnr(original, copy))
        print(f"first generation {decibels[0]:.2f} dB, tenth {decibels[-1]:.2f} dB", flush=True)


def score(pictures: list[Pixels]) -> None:
    """On JPEGs of three qualities in turn."""
    from ssimulacra2 import compute_ssimulacra2

    gaps = []
    with tempfile.TemporaryDirectory() as folder:
        for number, pixels in enumerate(pictures):
            image, paths = PIL.Image.fromarray(pixels), (f"{folder}/a.png", f"{folder}/b.jpg")
            for path in paths:
                image.save(path, quality=(25, 60, 90)[number % 3])
            gaps.append(abs(ssimulacra2(pixels, read_picture(paths[1]).rgb()) - compute_ssimulacra2(*paths)))
    print(f"SSIMULACRA2 differs from the package's by at most {max(gaps):.3f}")


def main() -> None:
    checks: dict[str, Callable[[list[Pixels]], None]] = {
        x.__name__: x for x in (error, generations, score, growth)
    }
    checks |= {f"{name}-speed": functools.partial(speed, name, count) for name, count in _ROUNDS.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, nargs="+", help="files or folders")
    parser.add_argument("--only", nargs="+", choices=checks, default=list(checks))
    arguments = parser.parse_args()
    cache_compilations()
    images = [image for place in arguments.pictures for image in list_images(place, "evaluate")]
    for name in arguments.only:
        checks[name]([read_picture(image.path).rgb() for image in images])


if __name__ == "__main__":
    main()
