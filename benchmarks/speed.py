"""Coding time beside CompressAI's mbt2018, on one picture whose sides are multiples of 64.

    make bench ARGS="kodak/kodim01.png"

The papers' models have their full size and initial weights, here as in CompressAI: the networks' arithmetic
does not depend on training. Each time is the best of several runs.
"""

import argparse
import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import jax

from licjax.codec.bundle import Bundle, read_bundle, shipped_names
from licjax.codec.codec import Codec
from licjax.codec.pipeline import Pipeline
from licjax.images import read_picture
from licjax.models.model import initial_params
from licjax.training.config_files import load_config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--compressai", required=True, help="the Python of CompressAI's environment")
    parser.add_argument("--models", nargs="+", default=["minnen_joint", "lee_context", *shipped_names()])
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)

    script = Path(__file__).with_name("compressai_times.py")
    command = [arguments.compressai, script, arguments.picture, str(arguments.repeats)]
    theirs = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    print(
        f"{'':28}{'encode s':>10}{'ratio':>8}{'compile s':>11}{'decode s':>10}{'ratio':>8}{'compile s':>11}"
    )
    print(
        f"{'CompressAI ' + theirs['version'] + ' mbt2018':28}{theirs['encode']:10.3f}{theirs['decode']:29.3f}"
    )
    for name in arguments.models:
        ours = _coding_times(name, arguments.picture, arguments.repeats)
        cells = (f"{best:10.3f}{theirs[way] / best:8.1f}{extra:11.1f}" for way, (best, extra) in ours.items())
        print(f"{name:28}{''.join(cells)}", flush=True)


def _coding_times(name: str, picture: Path, repeats: int) -> dict[str, tuple[float, float]]:
    if name in shipped_names():
        bundle = read_bundle(name)
    else:
        model = load_config(name).model
        bundle = Bundle.of(model, initial_params(model))
    codec, pixels = Codec(Pipeline(bundle)), read_picture(picture).rgb()
    encode = _time(lambda: codec.compress(pixels), repeats)
    data = codec.compress(pixels)
    return {"encode": encode, "decode": _time(lambda: codec.decompress(data), repeats)}


def _time(action: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The best time, and how much longer the first call takes, which is its compilation."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times[1:]), times[0] - min(times[1:])


if __name__ == "__main__":
    main()
