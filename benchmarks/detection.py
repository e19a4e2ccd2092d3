"""Task-driven coding: how well a detector does on decoded photos, against their rate.

    python -m benchmarks.detection split PHOTOS BOXES.json OUT        # links OUT/train and OUT/test
    make bench-detection ARGS="OUT/test runs/li_roi runs/roi-unweighted-5 ..."

The detector is facebook/detr-resnet-50. The truth is that detector's own output on the originals, so AP says
how much of it survives coding, not how often it is right.
"""

import argparse
import dataclasses
import hashlib
import json
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from licjax.compilation.cache import cache_compilations
from licjax.data.boxes import Boxes
from licjax.data.folders import NamedImage, list_images
from licjax.evaluation.classical import PillowSetting, rivals
from licjax.evaluation.scoring import read_colour
from licjax.evaluation.trials import ModelSetting, Setting
from licjax.images import Picture
from licjax.loading.sources import read_bundle
from licjax.pipeline.pipeline import Pipeline

_QUALITIES = {"JPEG": (5, 10, 20), "AVIF": (10, 25, 40)}
_HEVC_RATES = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    splitting, scoring = commands.add_parser("split"), commands.add_parser("score")
    for name in ("photos", "boxes", "out"):
        splitting.add_argument(name, type=Path)
    splitting.add_argument("--count", type=int, default=60, help="of test photos")
    scoring.add_argument("photos", type=Path)
    scoring.add_argument("models", nargs="+")
    scoring.add_argument("--detector", required=True, help="the Python of the detector's environment")
    arguments = parser.parse_args()
    images = list_images(arguments.photos, "evaluate")
    if arguments.command == "split":
        _split(images, Boxes.read(arguments.boxes), arguments.out, arguments.count)
    else:
        _score(images, arguments.models, arguments.detector)


def _split(images: list[NamedImage], boxes: Boxes, out: Path, count: int) -> None:
    """The test photos are among those with objects, by a hash of their names."""
    with_objects = [x for x in images if (entry := (boxes.entries or {}).get(x.name)) and entry.boxes]
    test = sorted(with_objects, key=lambda x: hashlib.sha256(b"test " + x.name.encode()).digest())[:count]
    for image in images:
        link = out / ("test" if image in test else "train") / image.name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(image.path.resolve())


def _settings(models: list[str]) -> Iterator[Setting]:
    yield from (ModelSetting(model, Pipeline(read_bundle(model))) for model in models)
    for name, _, (first, *_), _ in rivals("jpeg,avif", lossy=True, lossless=False, tune="perceptual"):
        assert isinstance(first, PillowSetting)
        for quality in _QUALITIES[name]:
            options = first.options | {"quality": quality}
            yield dataclasses.replace(first, label=f"{name}, quality={quality}", options=options)
    (hevc,) = rivals("hevc", lossy=True, lossless=False)  # Tuned like BPG, the thesis's rival.
    yield from hevc.settings[:_HEVC_RATES]


def _score(images: list[NamedImage], models: list[str], detector: str) -> None:
    cache_compilations()
    pictures, rates = [read_colour(image) for image in images], {}
    with tempfile.TemporaryDirectory() as name:
        folders = [_written(pictures, Path(name) / "originals")]
        for number, setting in enumerate(list(_settings(models))):
            trials = [setting.run(picture) for picture in pictures]
            rates[setting.label] = statistics.fmean(8 * x.file_bytes / x.decoded[..., 0].size for x in trials)
            folders.append(_written([Picture(x.decoded) for x in trials], Path(name) / str(number)))
        command = [detector, str(Path(__file__).with_name("detector_side.py")), *map(str, folders)]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    print("| Codec | bpp | AP | AP at IoU 0.5 |\n|---|---|---|---|")
    for (label, bpp), (overall, at_half) in zip(rates.items(), json.loads(output), strict=True):
        print(f"| {label} | {bpp:.3f} | {overall:.3f} | {at_half:.3f} |")


def _written(pictures: list[Picture], folder: Path) -> Path:
    folder.mkdir()
    for number, picture in enumerate(pictures):
        picture.to_pil().save(folder / f"{number}.png", compress_level=1)
    return folder


if __name__ == "__main__":
    main()
