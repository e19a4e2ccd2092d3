"""Lossless files beside those of JPEG XL at effort 7, optimised PNG and the first lossless model.

    python -m benchmarks.lossless screenshots photos [--without-first]

Each argument is a set of pictures. Every file of licjax is decoded and compared. JPEG XL is Debian's `cjxl`
for 16 bits, which Pillow's plugin lacks, and otherwise that plugin.
"""

import argparse
import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import PIL.Image

import licjax
from licjax.compilation.cache import cache_compilations
from licjax.data.folders import list_images
from licjax.evaluation.classical import rivals
from licjax.images import Picture, read_picture
from licjax.images.picture import Deep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+", help="files or folders")
    parser.add_argument("--without-first", action="store_true", help="leaves out the first model")
    arguments = parser.parse_args()
    cache_compilations()
    codecs = {name: licjax.load(name) for name in ("lossless", "lossless1")[: 2 - arguments.without_first]}
    for place in arguments.sets:
        rows = []
        for image in list_images(place, "evaluate"):
            rows.append(_rates(read_picture(image.path), codecs))
            print(
                f"  {image.name}: " + ", ".join(f"{name} {x:.3f}" for name, x in rows[-1].items()), flush=True
            )
        means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
        ours = means.pop("lossless")
        others = ", ".join(f"{name} {x:.3f} ({100 * (ours / x - 1):+.1f}%)" for name, x in means.items())
        print(f"{place}: {len(rows)} pictures, {ours:.3f} bpp; {others}")


def _rates(picture: Picture, codecs: dict[str, licjax.Codec]) -> dict[str, float]:
    """Of its colours, or of its first channel if it has 16 bits."""
    if isinstance(picture.stored, Deep):
        pixels, codecs = picture.stored.samples[..., 0], {"lossless": codecs["lossless"]}
        sizes = _deep_rivals(pixels)
    else:
        bare, found = Picture(picture.pixels), rivals("jxl,png", lossy=False, lossless=True)
        pixels, sizes = bare.to_array(), {x.name: x.settings[0].run(bare).file_bytes for x in found}
    for name, codec in codecs.items():
        data = codec.compress(pixels)
        if not np.array_equal(codec.decompress(data), pixels):
            raise AssertionError(f"{name} has changed a picture")
        sizes[name] = len(data)
    return {name: 8 * size / picture.pixels[..., 0].size for name, size in sizes.items()}


def _deep_rivals(pixels: np.ndarray) -> dict[str, int]:
    png = io.BytesIO()
    PIL.Image.fromarray(pixels).save(png, "PNG", optimize=True)
    with tempfile.TemporaryDirectory() as name:
        source, target = Path(name) / "a.png", Path(name) / "a.jxl"
        source.write_bytes(png.getvalue())
        subprocess.run(["cjxl", "-d", "0", "-e", "7", source, target], capture_output=True, check=True)
        return {"cjxl": target.stat().st_size, "PNG": len(png.getvalue())}


if __name__ == "__main__":
    main()
