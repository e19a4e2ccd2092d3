"""Sets whole JPEGs beside JPEG XL's and Lepton's, and their waits beside those of `photo`.

    python -m benchmarks.jpeg kodak --qualities 75 95     each picture is first saved by Pillow, at 4:2:0
    python -m benchmarks.jpeg FOLDER                      the JPEGs in it, as they are
    python -m benchmarks.jpeg kodak/kodim01.png --waits

Lepton needs `pip install lepton_jpeg_python`. Every file of licjax is decoded and compared.
"""

import argparse
import contextlib
import functools
import importlib.metadata
import tempfile
from pathlib import Path

import imagecodecs
import lepton_jpeg_python
import numpy as np
import PIL.Image

import licjax
from benchmarks.processes import LICJAX, mirror, run
from licjax.compilation.cache import cache_compilations
from licjax.data.folders import list_images


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--qualities", type=int, nargs="*", default=[])
    parser.add_argument("--waits", action="store_true", help="times whole commands at 12 Mpx")
    arguments = parser.parse_args()
    cache_compilations()
    print(imagecodecs.jpegxl_version(), "Lepton", importlib.metadata.version("lepton_jpeg_python"))
    with tempfile.TemporaryDirectory() as name:
        folder, paths = Path(name), [image.path for image in list_images(arguments.pictures, "evaluate")]
        if arguments.waits:
            return _show_waits(paths[0], folder)
        for quality in arguments.qualities:
            saved = [folder / f"{path.stem}.jpg" for path in paths]
            for path, target in zip(paths, saved, strict=True):
                PIL.Image.open(path).convert("RGB").save(target, quality=quality)
            _show_savings(f"quality {quality}", saved, folder)
        if not arguments.qualities:
            _show_savings(str(arguments.pictures), [x for x in paths if x.suffix == ".jpg"], folder)


def _show_savings(title: str, paths: list[Path], folder: Path) -> None:
    rows, small, back = [], folder / "small.lic", folder / "back.jpeg"
    for path in paths:
        licjax.compress_files(path, small, model=_codec(), overwrite=True)
        licjax.decompress_files(small, back, model=_codec(), format="original", overwrite=True)
        if (data := path.read_bytes()) != back.read_bytes():
            raise AssertionError(f"{path} has not come back")
        with contextlib.suppress(RuntimeError):  # The rivals refuse some, such as CMYK.
            rivals = imagecodecs.jpegxl_encode_jpeg(data), lepton_jpeg_python.compress_bytes(data)
            rows.append([len(data), small.stat().st_size, *map(len, rivals)])
    total, *sizes = np.sum(rows, axis=0)
    savings = (
        f"{x} {1 - size / total:.1%}" for x, size in zip(("licjax", "JPEG XL", "Lepton"), sizes, strict=True)
    )
    print(f"{title}: all take {len(rows)} of {len(paths)}, and save:", *savings, sep="\n  ")
    print(f"  licjax is {1 - sizes[0] / sizes[2]:.1%} under Lepton", flush=True)


@functools.cache
def _codec() -> licjax.Codec:
    return licjax.load("lossless")


def _show_waits(picture: Path, folder: Path) -> None:
    source, small = folder / "large.jpg", folder / "small.lic"
    PIL.Image.open(mirror(picture, 3024, 4032, folder / "large.png")).save(source, quality=92)
    PIL.Image.open(picture).save(first := folder / "first.jpg")
    for name, options, back in (("photo", (), "png"), ("jpeg", ("--lossless",), "original")):
        for path in (first, source):  # The first fills the cache.
            there = run(*LICJAX, "compress", path, "-o", small, "--force", *options)
            again = run(*LICJAX, "decompress", small, "-o", f"{folder / name}/", "--force", "--format", back)
        print(f"{name}: compress %.1f s, %.2f GB; decompress %.1f s, %.2f GB" % (*there, *again))


if __name__ == "__main__":
    main()
