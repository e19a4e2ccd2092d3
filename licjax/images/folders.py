"""The images that training and evaluation are pointed at."""

import logging
from pathlib import Path
from typing import Literal, NamedTuple

from licjax.errors import LicjaxError
from licjax.files import find_files
from licjax.images.demo import demo_photos
from licjax.images.formats import IMAGE_SUFFIXES, UNREAD_SUFFIXES

_log = logging.getLogger(__name__)


class NamedImage(NamedTuple):
    path: Path
    name: str
    """Its path within the folder."""
    grey: bool = False
    """Whether its luma stands for it."""


def find_images(folder: Path) -> list[Path]:
    """Those that can be read. The others get one notice, as raw files often lie beside their JPEGs."""
    paths = find_files(folder, IMAGE_SUFFIXES | UNREAD_SUFFIXES)
    if unread := [path for path in paths if path.suffix.lower() in UNREAD_SUFFIXES]:
        others = f" and {len(unread) - 1} more" * (len(unread) > 1)
        _log.warning(f"{unread[0]}{others}: left out, since the format is not supported; export as PNG first")
    return [path for path in paths if path.suffix.lower() in IMAGE_SUFFIXES]


def list_images(source: Path | None, split: Literal["train", "evaluate"]) -> list[NamedImage]:
    """All images under a folder, one given file, or without either the demonstration photos of this split."""
    if source is None:
        paths = demo_photos(split)
        _log.warning(
            f"no --data was given, so this uses {len(paths)} photos from scikit-image, "
            "which only serve a demonstration"
        )
        return [NamedImage(path, path.name) for path in paths]
    if source.is_file():
        return [NamedImage(source, source.name)]
    paths = find_images(source)
    if not paths:
        raise LicjaxError(
            f"{source}: there are no images in this folder; give one that holds PNG, JPEG or the like"
        )
    return [NamedImage(path, path.relative_to(source).as_posix()) for path in paths]
