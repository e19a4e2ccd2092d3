"""Whole commands beside cjxl and avifenc, then licjax and CompressAI on the same pictures and weights.

    make bench ARGS="--pictures kodak --data train"

CompressAI first trains its models for some minutes, so that their latents are not all zero, and keeps
them in --workdir. licjax imports them. The pictures' sides must be multiples of 64.
"""

import argparse
import dataclasses
import itertools
import json
import statistics
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.timing import Time, measure
from benchmarks.waits import show_waits
from benchmarks.weights import shipped_or_initial
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.data.folders import list_images
from licjax.images import Picture, read_picture
from licjax.importing.checkpoint_import import import_checkpoint
from licjax.importing.checkpoints import KINDS
from licjax.metrics import psnr
from licjax.models.capabilities import initial_params
from licjax.pipeline.pipeline import Pipeline
from licjax.reports.tables import Table, as_lines
from licjax.training.config_files import load_config
from licjax.training.step import fresh_state, make_step

_OTHERS = ("minnen_joint", "lee_context", "photo", "lossless", "step", "commands")
_HEADINGS: list[Any] = ["work", "against", "theirs s", "ours s", "ratio", "compile s"]
_REPEATS = 3


class _Trip(NamedTuple):
    encode: Time
    decode: Time
    file_bytes: int
    psnr: float


@dataclasses.dataclass(frozen=True)
class CompressAI:
    python: str
    workdir: Path

    def checkpoint(self, kind: str) -> Path:
        return self.workdir / f"{kind}.safetensors"

    def run(self, *words: object) -> Any:
        command = [self.python, Path(__file__).with_name("compressai_side.py"), *words]
        return json.loads(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compressai", required=True, help="the Python of CompressAI's environment")
    parser.add_argument("--pictures", type=Path, help="default: a demonstration photo")
    parser.add_argument("--count", type=int, default=3, help="how many of the pictures to take")
    parser.add_argument("--data", type=Path, help="photos to train on (default: demonstration photos)")
    parser.add_argument("--width", type=int, default=0, help="of its models (default: the zoo's)")
    parser.add_argument("--steps", type=int, default=500, help="of training for each model")
    parser.add_argument("--workdir", type=Path, default=Path("runs/compressai"))
    parser.add_argument("--only", nargs="+", choices=KINDS + _OTHERS, default=KINDS + _OTHERS)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)

    paths = [image.path for image in list_images(arguments.pictures, "evaluate")]
    paths = paths[:: max(len(paths) // arguments.count, 1)][: arguments.count if arguments.pictures else 1]
    if "commands" in arguments.only:
        show_waits(paths[0])

    names = [name for name in arguments.only if name != "commands"]
    them = CompressAI(arguments.compressai, arguments.workdir / f"{arguments.width}-{arguments.steps}")
    kinds = {name if name in KINDS else "mbt2018" for name in names}
    them.workdir.mkdir(parents=True, exist_ok=True)
    for kind in (kind for kind in kinds if not them.checkpoint(kind).exists()):
        photos = [image.path for image in list_images(arguments.data, "train")]
        some = photos[:: len(photos) // 150 + 1]
        them.run("train", kind, them.checkpoint(kind), arguments.width, arguments.steps, *some)
    rivals = {name: name if name in KINDS else "mbt2018" for name in names if name != "step"}
    for kind in dict.fromkeys(rivals.values()):
        _compare_coding(them, kind, [name for name in rivals if rivals[name] == kind], paths)
    if "step" in arguments.only:
        _compare_steps(them)


def _compare_coding(them: CompressAI, kind: str, names: list[str], paths: list[Path]) -> None:
    """The libraries take turns picture by picture, so that a slow spell of the machine falls on both."""
    pipelines = {name: Pipeline(_bundle(name, them)) for name in names}
    theirs, ours = list[dict[str, float]](), {name: list[_Trip]() for name in names}
    for path in paths:
        theirs.append(them.run("code", them.checkpoint(kind), path))
        for name, pipeline in pipelines.items():
            ours[name].append(_round_trip(pipeline, Picture(read_picture(path).rgb())))
    times: Table = [_HEADINGS]
    for name, way in itertools.product(names, ("decode", "encode")):
        our_times = [getattr(trip, way) for trip in ours[name]]
        times.append(_row(f"{way}, {name}", kind, [result[way] for result in theirs], our_times))
    _show(times)
    if kind in names:
        parity: Table = [[kind, "their bytes", "our bytes", "their PSNR", "our PSNR"]]
        for path, result, trip in zip(paths, theirs, ours[kind], strict=True):
            psnrs = f"{result['psnr']:.3f}", f"{trip.psnr:.3f}"
            parity.append([path.name, str(result["bytes"]), str(trip.file_bytes), *psnrs])
        _show(parity)


def _round_trip(pipeline: Pipeline, picture: Picture) -> _Trip:
    files, decoded = list[bytes](), list[Picture]()
    encode = measure(lambda: files.append(pipeline.encode(picture).container.pack()), _REPEATS)
    decode = measure(lambda: decoded.append(pipeline.decode(Container.unpack(files[0]))[0]), _REPEATS)
    return _Trip(encode, decode, len(files[0]), psnr(picture.pixels, decoded[0].pixels))


def _compare_steps(them: CompressAI) -> None:
    config = load_config("minnen_joint")
    states, step = [fresh_state(config, initial_params(config.model))], make_step(config, config.stages[0])
    pixels = np.random.default_rng(0).integers(0, 256, (8, 256, 256, 3), np.uint8)

    def advance() -> object:
        states.append(step(states.pop(), pixels, 0, 1e-4)[0])
        return states

    theirs, ours = list[float](), list[Time]()
    for _ in range(2):
        theirs += them.run("step", them.checkpoint("mbt2018"), _REPEATS)
        ours.append(measure(advance, _REPEATS))
    _show([_HEADINGS, _row("training step, minnen_joint", "mbt2018", theirs, ours)])


def _row(work: str, kind: str, theirs: list[float], ours: list[Time]) -> list[Any]:
    slow, fast = statistics.median(theirs), statistics.median(time.median for time in ours)
    return [work, kind, f"{slow:.2f}", f"{fast:.3f}", f"{slow / fast:.2f}", f"{ours[0].compilation:.0f}"]


def _show(table: Table) -> None:
    print(*as_lines(table), sep="\n")
    print(flush=True)


def _bundle(name: str, them: CompressAI) -> Bundle:
    return import_checkpoint(them.checkpoint(name)).bundle if name in KINDS else shipped_or_initial(name)


if __name__ == "__main__":
    main()
