"""Finds a few photos that are at hand without a download, for trying out training and evaluation."""

import importlib.util
from pathlib import Path
from typing import Literal

from licjax.errors import LicjaxError

# Every colour photo in scikit-image's wheel for which `skimage.data` states free terms. It states none for
# the stereo pair of a motorcycle.
_PHOTOS = {
    "train": (
        "coffee.png",  # CC0, Rachel Michetti
        "hubble_deep_field.jpg",  # public domain, NASA
        "ihc.png",  # no known restrictions, Center for Microscopy and Molecular Imaging
        "retina.jpg",  # CC0, Mikael Häggström
        "rocket.jpg",  # public domain, SpaceX
    ),
    "evaluate": (
        "astronaut.png",  # public domain, NASA
        "chelsea.png",  # CC0, Stefan van der Walt
    ),
}


def demo_photos(split: Literal["train", "evaluate"]) -> list[Path]:
    """Lists freely licensed colour photos that are installed with scikit-image. The splits share none."""
    spec = importlib.util.find_spec("skimage")
    if spec is None or spec.origin is None:
        raise LicjaxError("the demo photos come with scikit-image; run `pip install scikit-image`")
    paths = [Path(spec.origin).parent / "data" / name for name in _PHOTOS[split]]
    for path in paths:
        if not path.is_file():
            raise LicjaxError(f"{path}: this scikit-image lacks the photo; install version 0.26 from PyPI")
    return paths
