"""Timing whole processes, and making large pictures for them."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image

from licjax.images import read_picture
from licjax.models.model import Pixels

LICJAX = (sys.executable, "-m", "licjax")


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def run(*words: str | Path, source: Path | None = None, cache: Path | None = None) -> Cost:
    """`source` is the checkout that `LICJAX` runs, and `cache` keeps its programs."""
    environment = os.environ | ({"JAX_COMPILATION_CACHE_DIR": str(cache)} if cache else {})
    started = time.perf_counter()
    with subprocess.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, cwd=source, env=environment
    ) as process:
        assert process.stderr is not None
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{errors}{' '.join(map(str, words))} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - started, usage.ru_maxrss * unit / 1e9)


def mirror(picture: Path, height: int, width: int, target: Path) -> Path:
    """Writes the picture, cut or mirrored to this size."""
    PIL.Image.fromarray(mirrored(read_picture(picture).rgb(), height, width)).save(target, compress_level=1)
    return target


def mirrored(pixels: Pixels, height: int, width: int) -> Pixels:
    spare = [(0, max(side - had, 0)) for side, had in zip((height, width), pixels.shape, strict=False)]
    large = np.pad(pixels, [*spare, (0, 0)], "symmetric")[:height, :width]
    # Exact repeats would deflate so well that a lossless model would not be used.
    return large ^ np.random.default_rng(0).integers(0, 2, large.shape, np.uint8)
