"""Reads regions of interest from a COCO-format file, or generates them for a demonstration."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, UInt8

from licjax.errors import LicjaxError
from licjax.files import read_bytes

GENERATED = "generated"
GENERATED_NOTICE = (
    "no --boxes file was given, so each image gets one generated box around its most colourful part, "
    "which only serves a demonstration"
)

_CELLS, _BOX_CELLS = 9, 3


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


class _Entry(NamedTuple):
    size: tuple[int, int] | None
    """The height and width that the boxes refer to."""
    boxes: list[Box]


@dataclasses.dataclass(frozen=True)
class Boxes:
    """The boxes of each image by its name. Without `entries`, each image gets a generated one."""

    source: str = GENERATED
    digest: str = GENERATED
    entries: dict[str, _Entry] | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        data = read_bytes(path)
        try:
            document = json.loads(data)
            names = {
                image["id"]: PurePosixPath(image["file_name"].replace("\\", "/")).as_posix()
                for image in document["images"]
            }
            entries = {names[image["id"]]: _Entry(_size(image), []) for image in document["images"]}
            if len(entries) < len(document["images"]):
                raise ValueError("two images share an id or a file_name")
            for annotation in document["annotations"]:
                box = Box(*map(float, annotation["bbox"]))
                if not all(map(math.isfinite, box)) or min(box.width, box.height) < 0:
                    raise ValueError(f"the box {annotation['bbox']}")
                entries[names[annotation["image_id"]]].boxes.append(box)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise LicjaxError(
                f"{path}: this is not COCO-format ({type(error).__name__}: {str(error)[:80]}); give a file "
                'with "images" (id, file_name) and "annotations" (image_id, bbox as x, y, width, height)'
            ) from None
        return cls(str(path), hashlib.sha256(data).hexdigest(), entries)

    def check(self, images: Iterable[tuple[str, tuple[int, int]]]) -> None:
        """Refuses a file that does not fit these images, each a name with a height and width."""
        if self.entries is None:
            return
        found = [(name, size, entry) for name, size in images if (entry := self._entry(name))]
        if not any(entry.boxes for *_, entry in found):
            raise LicjaxError(f"{self.source}: it has no box for any of these images; check its file names")
        for name, size, entry in found:
            if entry.size not in (None, size):
                raise LicjaxError(
                    f"{self.source}: its boxes for {name} are for another size than the upright image's "
                    f"{size[1]}x{size[0]}; give the images that were annotated"
                )

    def mask(
        self, name: str, pixels: UInt8[np.ndarray, "height width _"], growth: float = 0.0
    ) -> Bool[np.ndarray, "height width"]:
        """Marks the pixels whose centres lie in a box, once each has grown about its centre by `growth`."""
        entry = self._entry(name)
        inside = np.zeros(pixels.shape[:2], bool)
        for box in [_most_colourful(pixels)] if self.entries is None else entry.boxes if entry else []:
            spans = ((box.top, box.height), (box.left, box.width))
            edges = (
                (start - growth * length / 2, start + length + growth * length / 2) for start, length in spans
            )
            inside[tuple(slice(*(max(math.ceil(edge - 0.5), 0) for edge in pair)) for pair in edges)] = True
        return inside

    def _entry(self, name: str) -> _Entry | None:
        """Finds an image by its path within the folder, or else by the file's own name."""
        entries = self.entries or {}
        return entries.get(name) or entries.get(PurePosixPath(name).name)


def _size(image: dict) -> tuple[int, int] | None:
    return (int(image["height"]), int(image["width"])) if image.get("height") and image.get("width") else None


def _most_colourful(pixels: UInt8[np.ndarray, "height width _"]) -> Box:
    """Picks a box of a third of each side. It follows the content, which is all that a codec can see."""
    rows, cols = (np.linspace(0, side - 1, 8 * _CELLS).astype(int) for side in pixels.shape[:2])
    colour = np.ptp(pixels[np.ix_(rows, cols)], axis=-1).reshape(_CELLS, 8, _CELLS, 8).sum(axis=(1, 3))
    windows = np.lib.stride_tricks.sliding_window_view(colour, (_BOX_CELLS, _BOX_CELLS)).sum(axis=(2, 3))
    top, left = divmod(int(windows.argmax()), len(windows))
    height, width = (side / _CELLS for side in pixels.shape[:2])
    return Box(left * width, top * height, _BOX_CELLS * width, _BOX_CELLS * height)
