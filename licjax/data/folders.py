"""Lists the images of a folder that training or evaluation is pointed at."""

import collections
import contextlib
import logging
from pathlib import Path
from typing import Literal, NamedTuple

from licjax.data.demo import demo_photos
from licjax.errors import LicjaxError
from licjax.files import find_files
from licjax.images.formats import IMAGE_SUFFIXES, NEWER_SUFFIXES, UNREAD_SUFFIXES, missing_extra

_log = logging.getLogger(__name__)


class NamedImage(NamedTuple):
    path: Path
    name: str
    """Its path within the folder."""
    grey: bool = False
    """Whether its luma stands for it."""


def find_images(folder: Path) -> list[Path]:
    """Lists the readable images. The others get one notice a kind, as raw files often lie beside JPEGs."""
    paths = find_files(folder, IMAGE_SUFFIXES | UNREAD_SUFFIXES)
    reports = {folder for folder in {path.parent for path in paths} if (folder / "report.html").is_file()}
    paths = [path for path in paths if not (path.parent in reports and _is_plot(path))]
    usual = {x.with_suffix("") for x in paths if x.suffix.lower() in IMAGE_SUFFIXES - NEWER_SUFFIXES.keys()}
    missing = {name: missing_extra(name) for name in NEWER_SUFFIXES.values()}
    by_reason: dict[str | None, list[Path]] = collections.defaultdict(list)
    for path in paths:
        reason = None
        if path.suffix.lower() in UNREAD_SUFFIXES:
            reason = "the format is not supported; export as PNG first"
        elif name := NEWER_SUFFIXES.get(path.suffix.lower()):
            reason = missing[name]
            if path.with_suffix("") in usual:
                reason = "a picture of the same name lies beside it; rename one to have both"
        by_reason[reason].append(path)
    for reason, (first, *others) in by_reason.items():
        if reason:
            _log.warning(f"{first}{f' and {len(others)} more' * bool(others)}: left out, since {reason}")
    return by_reason[None]


def _is_plot(path: Path) -> bool:
    """Knows the plots of a report by the name of the library that drew them, in the head of a PNG."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return b"Software\0Matplotlib" in file.read(128)
    return False


def list_images(source: Path | None, split: Literal["train", "evaluate"]) -> list[NamedImage]:
    """Lists the images under a folder, or one file, or else the demonstration photos of this split."""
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
        raise LicjaxError(f"{source}: there are no images in this folder; give one of PNG, JPEG or the like")
    return [NamedImage(path, path.relative_to(source).as_posix()) for path in paths]
