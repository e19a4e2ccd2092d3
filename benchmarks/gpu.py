"""Checks and times licjax on this machine's accelerator in under ten minutes, and writes one JSON file.

    make bench-gpu [ARGS="--output gpu.json --compressai PYTHON"]

Each part runs in a process of its own: the checks side by side, and then the timings one at a time. A part
that fails or runs out of time says so in its place. Without an accelerator, a few golden files and small
sizes take the path that one would.
"""

import argparse
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

import jax
import numpy as np
import PIL.Image

import licjax
from benchmarks.processes import mirrored
from benchmarks.timing import measure
from licjax.codec.workers import core_count
from licjax.compilation.cache import cache_compilations
from licjax.compilation.compiler import in_plain_forms, on_host
from licjax.data.demo import demo_photos
from licjax.images import read_picture
from licjax.models.capabilities import initial_params
from licjax.training.step import fresh_state, make_step

_TESTS = Path(__file__).parent.parent / "tests"
_CHECKS_END_S, _TIMINGS_END_S = 300, 580
_WRITTEN = ("minnen_joint", "lee_context", "photo", "lossless")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("runs/gpu.json"))
    own = sys.executable if importlib.util.find_spec("compressai") else None
    parser.add_argument("--compressai", default=own, help="a Python that has it (default: this, if it does)")
    parser.add_argument("--part", nargs="+", help=argparse.SUPPRESS)
    arguments, began = parser.parse_args(), monotonic()
    if arguments.part:
        cache_compilations()
        with in_plain_forms(True):
            return print(json.dumps(_PARTS[arguments.part[0]](*arguments.part[1:])))

    def part(*words: str, until: float = _CHECKS_END_S) -> Any:
        return _answer([sys.executable, "-m", "benchmarks.gpu", "--part", *words], began + until)

    report = {"device": part("device")}
    is_small = report["device"].get("platform") == "cpu"
    cases = [
        x.relative_to(_TESTS / "golden").with_suffix("").as_posix() for x in _TESTS.glob("golden/*/*.lic")
    ]
    cases = ["version1/minnen_joint", "version1/li_ccn_lossless"] if is_small else sorted(cases)
    checks = [("doctor",), *(("written", x) for x in _WRITTEN[: 1 if is_small else None])]
    checks += [
        ("golden", x) for x in [*cases, *(f"jpeg/{x.stem}" for x in _TESTS.glob("golden/*/jpeg/*.lic"))]
    ]
    timings = [("coding", "minnen_joint"), ("step", "minnen_joint"), ("coding", "li_ccn_lossless")]
    with ThreadPoolExecutor(min(core_count(), 12)) as pool:
        for words in [] if is_small else timings:  # That fills the cache, while time is not yet measured.
            pool.submit(part, *words)
        report["checks"] = dict(zip(map(" ".join, checks), pool.map(lambda x: part(*x), checks), strict=True))
    report["seconds"] = {" ".join(x): part(*x, until=_TIMINGS_END_S) for x in timings}
    if arguments.compressai:
        report["compressai"] = _compressai(arguments.compressai, is_small, began + _TIMINGS_END_S)
        report["times as fast"] = {} if is_small else _ratios(report["seconds"], report["compressai"])
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text(json.dumps(report, indent=1))
    failed = [name for name, x in (report["checks"] | report["seconds"]).items() if not x.get("ok")]
    print(f"{arguments.output}, after {monotonic() - began:.0f} s; failed: {', '.join(failed) or 'none'}")
    sys.exit(bool(failed))


def _answer(command: list[Any], end: float) -> Any:
    """Runs a program that prints JSON. None takes more of the device's memory than it needs."""
    settings = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "PYTHONPATH": str(_TESTS)}
    try:
        ended = subprocess.run(
            command, capture_output=True, text=True, env=settings, timeout=end - monotonic()
        )
    except subprocess.TimeoutExpired:
        return {"error": "out of time"}
    return {"error": ended.stderr[-1000:]} if ended.returncode else json.loads(ended.stdout.splitlines()[-1])


def _compressai(python: str, is_small: bool, end: float) -> dict[str, Any]:
    """Times mbt2018, which first trains briefly, so that its latents are not all zero."""
    side = [python, Path(__file__).with_name("compressai_side.py")]
    with tempfile.TemporaryDirectory() as folder:
        weights, picture = Path(folder, "mbt2018.safetensors"), Path(folder, "picture.png")
        PIL.Image.fromarray(_picture(is_small)).save(picture)
        _answer(
            [*side, "train", "mbt2018", weights, *(("8", "3") if is_small else ("0", "100")), picture], end
        )
        steps = _answer([*side, "step", weights, "2" if is_small else "20"], end)
        found = _answer([*side, "code", weights, picture], end)
    return found | ({"step": statistics.median(steps)} if isinstance(steps, list) else steps)


def _ratios(ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, float]:
    both = ours["coding minnen_joint"] | ours["step minnen_joint"]
    return {x: theirs[x] / both[x] for x in ("encode", "decode", "step") if x in both and x in theirs}


def _is_small() -> bool:
    return jax.default_backend() == "cpu"


def _picture(is_small: bool) -> np.ndarray:
    return mirrored(read_picture(demo_photos("evaluate")[0]).rgb(), *((128, 128) if is_small else (512, 768)))


def _device() -> dict[str, Any]:
    return {"platform": jax.default_backend(), "kind": jax.devices()[0].device_kind, "cores": core_count()}


def _doctor() -> dict[str, Any]:
    lines: list[str] = []
    return {"ok": licjax.doctor(lines.append), "lines": lines}


def _golden(case: str) -> dict[str, Any]:
    golden_files = importlib.import_module("golden_files")
    found = golden_files.compare(case)
    return {"ok": found == golden_files.SAME, **found}


def _written(name: str) -> dict[str, Any]:
    """The analysis runs in floats, so a latent may round the other way. Either file must decode on both."""
    pixels, codec = _picture(_is_small()), licjax.load(name)
    ours = codec.compress(pixels)
    with on_host():
        cpus = (on_cpu := licjax.load(name)).compress(pixels)
        expected = [on_cpu.decompress(file).astype(int) for file in (ours, cpus)]
    off = max(int(np.abs(codec.decompress(x) - y).max()) for x, y in zip((ours, cpus), expected, strict=True))
    return {"ok": off <= 1, "identical": ours == cpus, "bytes": [len(ours), len(cpus)], "levels off": off}


def _coding(name: str) -> dict[str, Any]:
    """Times the config's model with its first weights. The lossless one gets grey, as in its thesis."""
    model, pixels = licjax.load_config(name, quick=_is_small()).model, _picture(_is_small())
    codec, files = licjax.Codec.of(model, initial_params(model)), list[Any]()
    pixels = pixels[..., 1:2] if name == "li_ccn_lossless" else pixels
    coder = codec._pipeline.sample_coder(
        grey=pixels.shape[2] == 1
    )  # A file would deflate what it cannot shrink.
    encode = measure(lambda: files.append(coder.encode(pixels)), 2)
    decode = measure(lambda: coder.decode(files[0].payload, 0, pixels.shape)[0], 2)
    compiling = encode.compilation + decode.compilation
    return {
        "ok": True,
        "size": pixels.shape,
        "encode": encode.median,
        "decode": decode.median,
        "compile": compiling,
    }


def _step(name: str) -> dict[str, Any]:
    config = licjax.load_config(name, quick=_is_small())
    states = [fresh_state(config, initial_params(config.model), config.stages[0])]
    step, shape = make_step(config, config.stages[0]), (config.batch_size, *[config.crop_size] * 2, 3)
    pixels = jax.device_put(np.random.default_rng(0).integers(0, 256, shape, np.uint8))

    def advance() -> object:
        states.append(step(states.pop(), pixels, 0, 1e-4)[0])
        return states

    time = measure(advance, 2 if _is_small() else 20)
    return {
        "ok": not int(states[0].skipped),
        "batch": shape,
        "step": time.median,
        "compile": time.compilation,
    }


_PARTS: dict[str, Callable[..., Any]] = {
    function.__name__[1:]: function for function in (_device, _doctor, _golden, _written, _coding, _step)
}

if __name__ == "__main__":
    main()
