"""Fills a folder with links to photos, and with drawn pictures and ones that are derived from those photos.

    python -m drawing PHOTOS FOLDER [--scale 1]

It needs Chromium on PATH, and uses the fonts that are installed.
"""

import argparse
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from drawing import derived, pages, panels, plots
from licjax.data.photos import choose_photos

_COUNTS = {"page": 176, "panel": 100, "plot": 40, "derived": 300}
_AREA = 150_000  # Training scans one window of each file, so a photo gets a link for each such area.
_REDUCED = 0.2  # The share of the drawn pictures that lose their colour, or get a palette.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of pictures")
    arguments = parser.parse_args()
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        sys.exit("Chromium is not on PATH; install it")
    if arguments.folder.exists():
        sys.exit(f"{arguments.folder}: already exists; give a new folder")
    chosen, rng = choose_photos(arguments.photos, 64), np.random.default_rng(0)
    # Nothing is derived from the photos that training holds out.
    for part, members in (("train", chosen.training), ("val", chosen.validation)):
        (arguments.folder / part).mkdir(parents=True)
        repeats = [max(x.pixels // _AREA, 1) if part == "train" else 1 for x in members]
        for number, photo in enumerate(members[x] for x in np.repeat(range(len(members)), repeats)):
            (arguments.folder / part / f"photo_{number}{photo.path.suffix}").symlink_to(photo.path.resolve())
    photos = [photo.path for photo in chosen.training]
    sources = {
        "page": pages.screenshots(rng, browser, photos),
        "panel": panels.panels(rng),
        "plot": plots.plots(rng),
        "derived": derived.pictures(rng, photos),
    }
    for kind, pictures in sources.items():
        for number, picture in zip(range(round(_COUNTS[kind] * arguments.scale)), pictures, strict=False):
            if kind != "derived" and rng.random() < _REDUCED:
                picture = derived.reduced(rng, picture)
            _save(picture, arguments.folder / "train" / f"{kind}_{number}.png")


def _save(picture: Image.Image, path: Path) -> None:
    picture.save(path, compress_level=1)


if __name__ == "__main__":
    main()
