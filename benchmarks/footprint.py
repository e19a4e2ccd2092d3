"""Start-up time, and how time and memory grow with the picture, for whole `licjax` processes.

    python -m benchmarks.footprint kodak/kodim01.png

Large pictures are the given one, mirrored. A command that had to compile is repeated.
A model is a shipped name, a bundle, or a config, which gets its initial weights.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image

from benchmarks.weights import shipped_or_initial
from licjax.codec.bundle import DEFAULT_MODEL, LOSSLESS_MODEL
from licjax.images import read_picture
from licjax.training.config_files import config_names

_LICJAX = ("-m", "licjax")


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--models", nargs="+", default=["photo"])
    parser.add_argument("--only", choices=("start-up", "growth"))
    parser.add_argument("--megapixels", type=float, default=24, help="compared with a tenth of it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{name}/cache"
        for model in arguments.models:
            if model in config_names() and model not in (DEFAULT_MODEL, LOSSLESS_MODEL):
                model = _untrained(model, Path(name))
            if arguments.only != "growth":
                _start_up(arguments.picture, model, Path(name))
            if arguments.only != "start-up":
                _growth(arguments.picture, model, arguments.megapixels, Path(name))


def _untrained(config: str, folder: Path) -> str:
    path = folder / f"{config}.safetensors"
    path.write_bytes(shipped_or_initial(config).to_bytes())
    return str(path)


def _start_up(picture: Path, model: str, folder: Path) -> None:
    _round_trip(picture, model, folder)
    pairs = [(_run("-c", "import flax.linen").seconds, _decompress(model, folder).seconds) for _ in range(5)]
    flax, ours = np.median(pairs, axis=0)
    print(f"{model}: licjax decompress {ours:.2f} s, import flax.linen {flax:.2f} s, ratio {ours / flax:.2f}")


def _growth(picture: Path, model: str, megapixels: float, folder: Path) -> None:
    costs = {}
    for count in (megapixels / 10, megapixels):
        height = round((count * 1e6 / 1.5) ** 0.5)
        source, stored = _mirrored(picture, (height, height * 3 // 2), folder), None
        while stored != (stored := set(folder.glob("cache/programs/*"))):  # Until it has compiled nothing.
            costs[f"{count:g} Mpx"] = _round_trip(source, model, folder)
    for way in ("compress", "decompress"):
        small, large = (cost[way] for cost in costs.values())
        cells = (
            f"{name} {cost[way].seconds:.1f} s, {cost[way].gigabytes:.2f} GB" for name, cost in costs.items()
        )
        ratios = f"time {large.seconds / small.seconds:.1f}x, memory {large.gigabytes / small.gigabytes:.1f}x"
        print(f"{Path(model).stem} {way}: {'; '.join(cells)}; {ratios}", flush=True)


def _mirrored(picture: Path, size: tuple[int, int], folder: Path) -> Path:
    pixels = read_picture(picture).rgb()[: size[0], : size[1]]
    spare = [(0, side - had) for side, had in zip(size, pixels.shape, strict=False)]
    large = np.pad(pixels, [*spare, (0, 0)], "symmetric")
    # Exact repeats would deflate so well that a lossless model would not be used.
    large ^= np.random.default_rng(0).integers(0, 2, large.shape, np.uint8)
    PIL.Image.fromarray(large).save(folder / "large.ppm")
    return folder / "large.ppm"


def _round_trip(picture: Path, model: str, folder: Path) -> dict[str, Cost]:
    compress = _run(*_LICJAX, "compress", picture, "-o", folder / "a.lic", "--model", model, "--force")
    return {"compress": compress, "decompress": _decompress(model, folder)}


def _decompress(model: str, folder: Path) -> Cost:
    return _run(*_LICJAX, "decompress", folder / "a.lic", "--model", model, "--force")


def _run(*words: str | Path) -> Cost:
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"python {' '.join(map(str, words))} failed")
    return Cost(
        time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


if __name__ == "__main__":
    main()
