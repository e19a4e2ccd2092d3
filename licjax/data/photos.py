"""Chooses the pictures of a folder that a run trains on, and those that it validates on."""

import collections
import hashlib
import logging
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from licjax.data.folders import NamedImage, list_images
from licjax.data.marks import content_of, mark_of
from licjax.data.splits import Split, split_of
from licjax.data.tally import some_of
from licjax.errors import LicjaxError
from licjax.images import read_size
from licjax.images.formats import NEWER_SUFFIXES

_log = logging.getLogger(__name__)

NAMED = 3
"""How many unreadable files get a line each."""

_HELD_OUT, _MOST_VALIDATED = 24, 200


class Photo(NamedTuple):
    path: Path
    name: str
    size: tuple[int, int]
    mark: str

    @property
    def pixels(self) -> int:
        return self.size[0] * self.size[1]


class Photos(NamedTuple):
    training: list[Photo]
    validation: list[Photo]
    digest: str
    """A hash of their names and sizes, for a run.json that has no `content`."""
    content: str
    """A hash of the files in the folder's part for training."""
    subject: object
    """What messages call the folder."""


def choose_photos(
    folder: Path | None, crop_size: int, validation: Path | None = None, *, version_1: bool = False
) -> Photos:
    """Honours the folder's own split, or holds a few photos out. A run of `version_1` knows no splits."""
    subject, images = folder or "the demonstration photos", list_images(folder, "train")
    split = split_of(folder, images)
    if version_1:
        if split.test:
            _log.warning(f"{subject}: this run began with its {len(split.test)} test images, and keeps them")
        if newer := [x.path for x in images if x.path.suffix.lower() in NEWER_SUFFIXES]:
            _log.warning(f"{some_of(newer)}: left out, since this run began without such files")
        images = [x for x in images if x.path.suffix.lower() not in NEWER_SUFFIXES]
        split = Split(images, [], [], [])
    if not split.train:
        raise LicjaxError(
            f"{subject}: its layout keeps all {len(images)} images from training; give a folder with train/ "
            "inside, or the very subfolder to train on"
        )
    tops = collections.Counter(PurePosixPath(image.name).parts[0] for image in split.train)
    if (own := next((top for top in tops if top.lower() == "train"), None)) and len(tops) > 1:
        _log.warning(
            f"{subject}: the {len(split.train) - tops[own]} images beside {own}/ are trained on too; "
            f"to leave them out, give {subject}/{own}"
        )
    photos = _usable(subject, split.train, crop_size)
    digest = hashlib.sha256(repr([(photo.name, photo.pixels) for photo in photos]).encode()).hexdigest()
    if validation:
        given = split_of(validation, list_images(validation, "evaluate"))
        held_out = _usable(validation, given.validation or given.test or given.train, crop_size)
    elif split.validation:
        held_out = _usable(f"{subject}, its validation part", split.validation, crop_size)
    else:
        held_out = photos[: min(_HELD_OUT, max(len(photos) // 10, 1))]
    training = photos[len(held_out) :] if version_1 and not validation else _apart(photos, held_out, split)
    if not training and (validation or split.validation):
        raise LicjaxError(
            f"{subject}: all its {len(photos)} training images are for validation too; validate on others"
        )
    if not training:
        _log.warning(f"{subject}: there is only one image or scene, so validation uses what is trained on")
    training = training or photos
    if validation or len(split.train) < len(images) or len(training) + len(held_out) < len(photos):
        _log.info(f"{subject}: {_shares(split, training, held_out, validation)}")
    content = content_of(image.path for image in split.train)
    return Photos(training, held_out[:_MOST_VALIDATED], digest, content, subject)


def _usable(subject: object, images: list[NamedImage], crop_size: int) -> list[Photo]:
    """Lists the photos that hold a crop, by a hash of the name, so that new ones hardly change the first."""
    readable, faults = [], []
    for image in images:
        try:
            readable.append(Photo(image.path, image.name, read_size(image.path), mark_of(image.path)))
        except LicjaxError as error:
            faults.append(error)
    if not readable:
        raise LicjaxError(
            f"{subject}: none of its {len(images)} images can be read; the first is {faults[0]}"
        )
    if (largest := max(min(photo.size) for photo in readable)) < crop_size:
        raise LicjaxError(
            f"{subject}: none of its {len(readable)} readable images is at least {crop_size} pixels a side, "
            f"and the largest has {largest}; give another folder, or a smaller --config.crop_size"
        )
    for fault in faults[:NAMED]:
        _log.warning(f"skipped {fault}")
    if faults[NAMED:]:
        _log.warning(f"{subject}: skipped {len(faults)} unreadable files in all")
    if small := [photo.path for photo in readable if min(photo.size) < crop_size]:
        _log.warning(f"skipped {some_of(small)}: smaller than the {crop_size}-pixel crop")
    return sorted(
        (photo for photo in readable if min(photo.size) >= crop_size),
        key=lambda photo: hashlib.sha256(photo.name.encode(errors="surrogateescape")).digest(),
    )


def _apart(photos: list[Photo], held_out: list[Photo], split: Split) -> list[Photo]:
    """Leaves out the validation photos, their copies, and the other frames of their clips."""
    marks = {photo.mark for photo in held_out}
    clips = {PurePosixPath(photo.name).parent for photo in photos if split.in_clips and photo.mark in marks}
    return [x for x in photos if x.mark not in marks and PurePosixPath(x.name).parent not in clips]


def _shares(split: Split, training: list[Photo], held_out: list[Photo], validation: Path | None) -> str:
    validated = f"{_MOST_VALIDATED} of " * (len(held_out) > _MOST_VALIDATED) + str(len(held_out))
    origin = f" from {validation}" if validation else "" if split.validation else " held out"
    unused = len(split.unused) + len(split.validation) * bool(validation)
    return (
        f"{len(training)} images for training, {validated}{origin} for validation"
        + f", {len(split.test)} kept for testing" * bool(split.test)
        + f", {unused} outside its split unused" * bool(unused)
    )
