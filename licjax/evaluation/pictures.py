"""The pictures that codecs are scored on, known by their content."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from jaxtyping import UInt8

from licjax.data.boxes import GENERATED, GENERATED_NOTICE, Boxes
from licjax.data.folders import NamedImage, list_images
from licjax.data.marks import mark_of, trained_on
from licjax.data.splits import split_of
from licjax.data.tally import Tally, some_of
from licjax.evaluation.curves import Point
from licjax.evaluation.scoring import score_images
from licjax.evaluation.trials import ModelSetting, Setting
from licjax.files import read_bytes
from licjax.images import MAX_PIXELS, read_picture, read_size

Watch = Callable[[list[NamedImage], str], Iterable[NamedImage]]
"""Goes through the images for the codec with this label, and may show how far it is."""

_KODAK = "3b4f8444dc25b2dc72f53dc1967425f2a04d29e60352bc3c0fbe53996bcd7e98"

_log = logging.getLogger(__name__)


def list_test_images(data: Path | None) -> tuple[list[NamedImage], list[str]]:
    """Of a folder that has a part for training, only another part, with a notice."""
    images = list_images(data, "evaluate")
    split = split_of(data, images)
    if not split.train or not (chosen := split.test or split.validation) or len(split.train) == len(images):
        return images, []
    part = "test" if split.test else "validation"
    return chosen, [f"{data}: the scores are of its {len(chosen)} {part} pictures, not of all {len(images)}"]


def digest_of(images: Iterable[NamedImage]) -> str:
    """Of their names and all their bytes."""
    files = [(image.name, hashlib.sha256(read_bytes(image.path)).hexdigest()) for image in images]
    return hashlib.sha256(repr(files).encode()).hexdigest()


def sample_key(pixels: UInt8[np.ndarray, "height width channels"]) -> tuple[bytes, tuple[int, ...]]:
    return hashlib.sha256(pixels.tobytes()).digest(), pixels.shape


def digest_of_samples(keys: Iterable[tuple[bytes, tuple[int, ...]]]) -> str:
    """Of pictures in any order and any format."""
    return hashlib.sha256(b"".join(sorted(digest for digest, _ in keys))).hexdigest()


class Pictures:
    """Making one reads the images and checks the boxes, before any long work."""

    def __init__(
        self,
        data: Path | None,
        boxes: Path | None = None,
        *,
        max_pixels: int = MAX_PIXELS,
        grey: bool = False,
        watch: Watch = lambda images, label: images,
    ) -> None:
        listed, self.notices = list_test_images(data)
        self.images = [image._replace(grey=grey) for image in listed]
        self.max_pixels, self._watch = max_pixels, watch
        # A mean over fewer images than the user thinks would mislead, so none is skipped.
        sizes = [(image.name, read_size(image.path, max_pixels=max_pixels)) for image in self.images]
        self.boxes = Boxes.read(boxes) if boxes else None
        if self.boxes:
            self.boxes.check(sizes)
        changes, samples = Tally(), dict[tuple[bytes, tuple[int, ...]], str]()
        for image in self.images:
            picture = read_picture(image.path, max_pixels=max_pixels)
            whole = picture.in_full_depth().changes()
            for change in picture.changes():
                unless = " for any codec that cannot keep them" * (change not in whole)
                changes.add(image.name, [f"{change}{unless}; the scores are of what is left"])
            if samples.setdefault(sample_key(picture.pixels), image.name) != image.name:
                changes.add(image.name, ["the same as an earlier picture, which so counts more than once"])
        self.notices += changes.lines().values()
        self.digest = digest_of(self.images)
        self.are_kodak = (
            digest_of_samples(samples) == _KODAK and len(samples) == len(self.images) and not grey
        )
        for notice in self.notices:
            _log.warning(notice)

    def score(self, setting: Setting) -> Point:
        trained_with = isinstance(setting, ModelSetting) and setting.pipeline.bundle.training.get("boxes")
        if not self.boxes and trained_with == GENERATED:
            _log.warning(GENERATED_NOTICE)
            self.boxes = Boxes()
        images = self._watch(self.images, setting.label)
        return Point(setting, list(score_images(setting, images, self.boxes, self.max_pixels)))

    def notices_about(self, settings: Iterable[ModelSetting]) -> list[str]:
        """Where these models' scores would not be of what they seem."""
        notices, first_of, marks = [], dict[str, str](), {x.name: mark_of(x.path) for x in self.images}
        for source, bundle in {x.source: x.pipeline.bundle for x in settings}.items():
            if bundle.unfinished:
                notices.append(
                    f"{source}: its training is {bundle.unfinished}, so these are not its final scores"
                )
            if first_of.setdefault(bundle.digest, source) != source:
                notices.append(f"{source}: it has the same weights as {first_of[bundle.digest]}")
            every = trained_on(bundle.workdir) if bundle.workdir else set()
            known = every or set(bundle.training.get("some_pictures", ()))
            if seen := [name for name, mark in marks.items() if mark in known]:
                least = "" if every else "at least "
                notices.append(
                    f"{source}: it was trained on {least}{some_of(seen)}, which flatters its scores"
                )
        return notices
