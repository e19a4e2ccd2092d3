"""Stored models with a file each, and what that file must decode to.

python tests/golden_files.py add      writes the cases that are missing; it never replaces one
python tests/golden_files.py check    prints, as JSON, how this machine compares on all cases, or those named
"""

import gc
import json
import sys
from pathlib import Path

import numpy as np
import specimens
import tagged

import licjax
from licjax.codec.container import VERSION, Container, Reader, chunk
from licjax.images import Picture
from licjax.images.reading import read_original
from licjax.loading.sources import read_bundle
from licjax.models.capabilities import LosslessCoding
from licjax.pipeline.pipeline import Pipeline

FOLDER = Path(__file__).parent / "golden"
CASES = sorted(path.relative_to(FOLDER).with_suffix("").as_posix() for path in FOLDER.glob("*/*.lic"))
JPEGS = FOLDER / "version1/jpeg"
JPEG_CASES = ["jpeg/bands", "jpeg/baseline", "jpeg/progressive"]
# Cases of shipped weights under another name.
WEIGHTS = {
    "lee_context_shipped": "lee_context1",
    "photo": "photo1",
    "photo2": "photo",
    "lossless": "lossless1",
    "lossless2": "lossless",
} | {f"{name}_trained": name for name in specimens.PAPERS_WITH_WEIGHTS}
SAME = {"latents": True, "bytes": True, "pixels within a level": True}


def pipeline_for(case, coder="jax"):
    stored = FOLDER / f"{case}.safetensors"
    name = Path(case).name
    return Pipeline(read_bundle(stored if stored.exists() else WEIGHTS.get(name, name)), coder=coder)


def compare_jpeg(name):
    """Tells whether a JPEG comes back from its stored file, and gives that file's range code again."""
    data, stored = ((JPEGS / name).with_suffix(suffix).read_bytes() for suffix in (".jpg", ".lic"))
    pipeline, container = Pipeline(read_bundle("jpeg")), Container.unpack(stored)
    again = Container.unpack(licjax.load("jpeg").compress(read_original(data, ".jpg")))
    # The skeleton is packed by zlib, whose bytes depend on its version.
    streams = [x.payload.removeprefix(chunk(Reader(x.payload).chunk())) for x in (container, again)]
    return pipeline.jpeg_in(container) == data and streams[0] == streams[1]


def jpegs():
    photo = specimens.photo(70, 90)
    return {
        "baseline": tagged.jpeg(photo, quality=80, restart_marker_blocks=5) + b"clip",
        "progressive": tagged.encoded(photo, "JPEG", quality=97, subsampling=1, progressive=True),
        "bands": tagged.encoded(np.tile(photo[:, :16], (8, 1, 1)), "JPEG", quality=30, subsampling=0),
    }


def compare(case, coder="jax"):
    """Equal bytes show that what this machine writes is what any machine that passes can read."""
    if case.startswith("jpeg/"):
        return SAME if compare_jpeg(Path(case).name) else {}
    pipeline, expected = pipeline_for(case, coder), dict(np.load(FOLDER / f"{case}.npz"))
    container = Container.unpack((FOLDER / f"{case}.lic").read_bytes())
    picture, symbols = pipeline.decode(container)
    pixels = expected.pop("pixels").astype(int)
    payload = pipeline.sample_coder().payload.encode(
        expected, container.level or 0, container.height, container.width
    )
    return {
        "latents": all(np.array_equal(symbols[name], expected[name]) for name in expected),
        "bytes": payload == container.payload,
        "pixels within a level": bool(np.abs(picture.to_array() - pixels).max() <= 1),
    }


def adaptive_fields():
    """Pictures for the files of the second lossless model in fields/."""
    rows, cols = np.indices((40, 50))
    deep = (rows * 1500 + cols**2 + rows * cols % 7).astype(np.uint16)
    return {
        "deep": np.dstack([deep, deep[::-1]]),
        "deep_ranks": deep >> 12 << 4,
        "waves": np.tile((rows * cols % 23 * 11).astype(np.uint8)[:7], 52),
    }


def source_file():
    """The JPEG behind fields/source.lic: turned and tagged, with an unknown segment and a trailer."""
    data = tagged.jpeg(specimens.photo(24, 32))
    return data[:20] + tagged.segment(0xE5, b"unknown") + data[20:] + b"clip"


def add(name):
    case = f"version{VERSION}/{name}"
    (FOLDER / case).parent.mkdir(parents=True, exist_ok=True)
    if name not in WEIGHTS:
        bundle = specimens.bundle(name)
        (FOLDER / f"{case}.safetensors").write_bytes(bundle.in_float16().to_bytes())
    pipeline, pixels = pipeline_for(case), specimens.photo(70, 90)
    if isinstance(pipeline.bundle.model, LosslessCoding):
        pixels = pixels[:20, :30]
    container = specimens.encode(pipeline, Picture(pixels, alpha=pixels[..., 0] & 0xC0)).container
    picture, symbols = pipeline.decode(container)
    (FOLDER / f"{case}.lic").write_bytes(container.pack())
    np.savez_compressed(FOLDER / f"{case}.npz", pixels=picture.to_array(), **symbols)


if __name__ == "__main__":
    gc.disable()
    if sys.argv[1:] == ["add"]:
        for name in {*specimens.NAMES, *WEIGHTS}:
            if f"version{VERSION}/{name}" not in CASES:
                add(name)
        for name, pixels in adaptive_fields().items():
            if not (path := FOLDER / f"version{VERSION}/fields/{name}.lic").exists():
                path.write_bytes(licjax.load("lossless").compress(pixels))
        if not (path := FOLDER / f"version{VERSION}/fields/source.lic").exists():
            path.write_bytes(licjax.load("lossless").compress(read_original(source_file(), ".jpeg")))
        JPEGS.mkdir(exist_ok=True)
        for name, data in jpegs().items():
            if not (path := JPEGS / f"{name}.lic").exists():
                path.with_suffix(".jpg").write_bytes(data)
                path.write_bytes(licjax.load("jpeg").compress(read_original(data, ".jpg")))
    else:
        print(json.dumps({case: compare(case) for case in sys.argv[2:] or CASES}))
