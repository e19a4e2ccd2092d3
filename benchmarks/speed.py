"""licjax and CompressAI in turn, on the same pictures, cores and weights.

    make bench ARGS="--pictures kodak --data train"

CompressAI first trains its three models for some minutes, so that their latents are not all zero, and keeps
them in --workdir. licjax imports them. The pictures' sides must be multiples of 64.
"""

import argparse
import dataclasses
import json
import statistics
import subprocess
import typing
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.timing import measure
from licjax.cli.comparison import print_table
from licjax.codec.bundle import Bundle, read_bundle, shipped_names
from licjax.codec.importing import import_checkpoint
from licjax.codec.pipeline import Pipeline
from licjax.evaluation.trials import ModelSetting, timed
from licjax.images import Picture, read_picture
from licjax.images.folders import list_images
from licjax.metrics import psnr
from licjax.models.compressai import Kind
from licjax.models.model import initial_params
from licjax.reports.tables import Table
from licjax.training.config_files import load_config
from licjax.training.step import fresh_state, make_step

_KINDS = typing.get_args(Kind)
_OTHERS = ("minnen_joint", "lee_context", "photo", "lossless", "step")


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
    parser.add_argument("--width", type=int, default=0, help="of the three models (default: the zoo's)")
    parser.add_argument("--steps", type=int, default=500, help="of training for each model")
    parser.add_argument("--workdir", type=Path, default=Path("runs/compressai"))
    parser.add_argument("--only", nargs="+", choices=_KINDS + _OTHERS, default=_KINDS + _OTHERS)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)

    them = CompressAI(arguments.compressai, arguments.workdir / f"{arguments.width}-{arguments.steps}")
    kinds = {*arguments.only, "mbt2018"} & {*_KINDS}
    them.workdir.mkdir(parents=True, exist_ok=True)
    for kind in (kind for kind in kinds if not them.checkpoint(kind).exists()):
        photos = [image.path for image in list_images(arguments.data, "train")]
        some = photos[:: len(photos) // 150 + 1]
        them.run("train", kind, them.checkpoint(kind), arguments.width, arguments.steps, *some)
    paths = [image.path for image in list_images(arguments.pictures, "evaluate")]
    paths = paths[:: max(len(paths) // arguments.count, 1)][: arguments.count if arguments.pictures else 1]
    _compare(them, paths, arguments.only)


def _compare(them: CompressAI, paths: list[Path], names: list[str]) -> None:
    pictures, theirs = [Picture(read_picture(path).rgb()) for path in paths], dict[str, Any]()
    times: Table = [["work", "against", "theirs s", "ours s", "ratio", "compile s"]]
    parity: Table = [["imported", "their bytes", "our bytes", "their PSNR", "our PSNR"]]

    def add(work: str, kind: str, their_s: list[float], our_s: list[float], compile_s: float) -> None:
        slow, fast = statistics.median(their_s), statistics.median(our_s)
        times.append([work, kind, f"{slow:.2f}", f"{fast:.3f}", f"{slow / fast:.1f}", f"{compile_s:.0f}"])

    for name in (name for name in names if name != "step"):
        kind = name if name in _KINDS else "mbt2018"
        if kind not in theirs:
            theirs[kind] = them.run("code", them.checkpoint(kind), *paths)
        pipeline = Pipeline(_bundle(name, them))
        coded, first_encode = timed(lambda pipeline=pipeline: pipeline.encode(pictures[0]))  # type: ignore[misc]
        _, first_decode = timed(lambda pipeline=pipeline, coded=coded: pipeline.decode(coded.container))  # type: ignore[misc]
        trials = list(map(ModelSetting(name, pipeline).run, pictures))
        for way, first in (("decode", first_decode), ("encode", first_encode)):
            ours = [getattr(trial, f"{way}_s") for trial in trials]
            add(f"{way}, {name}", kind, [result[way] for result in theirs[kind]], ours, first - ours[0])
        for path, picture, trial, result in zip(paths, pictures, trials, theirs[kind], strict=True):
            if name == kind:
                figures = f"{result['psnr']:.3f}", f"{psnr(picture.pixels, trial.decoded):.3f}"
                parity.append([f"{kind}, {path.name}", str(result["bytes"]), str(trial.file_bytes), *figures])
    if "step" in names:
        their_s, (median, compilation) = them.run("step", them.checkpoint("mbt2018"), 3), _training_step()
        add("training step, minnen_joint", "mbt2018", their_s, [median], compilation)
    for table in (times, parity):
        print()
        print_table(table)


def _bundle(name: str, them: CompressAI) -> Bundle:
    if name in _KINDS:
        return import_checkpoint(them.checkpoint(name))
    if name in shipped_names():
        return read_bundle(name)
    model = load_config(name).model
    return Bundle.of(model, initial_params(model))


def _training_step() -> tuple[float, float]:
    config = load_config("minnen_joint")
    states, step = [fresh_state(config, initial_params(config.model))], make_step(config, config.stages[0])
    pixels = np.random.default_rng(0).integers(0, 256, (8, 256, 256, 3), np.uint8)

    def advance() -> object:
        states.append(step(states.pop(), pixels, 0, 1e-4)[0])
        return states

    return measure(advance, 3)


if __name__ == "__main__":
    main()
