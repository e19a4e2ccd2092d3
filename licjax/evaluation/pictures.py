"""Holds the pictures that codecs are scored on, and says what could make their scores mislead."""

import hashlib
import itertools
import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from licjax.codec.workers import in_context, thread_count, threads
from licjax.data.boxes import GENERATED, GENERATED_NOTICE, Boxes
from licjax.data.folders import NamedImage, list_images
from licjax.data.marks import mark_of, trained_on
from licjax.data.splits import split_of
from licjax.data.tally import Tally, some_of
from licjax.evaluation.curves import Point
from licjax.evaluation.scoring import Metrics, Score, score_image
from licjax.evaluation.trials import ModelSetting, Setting
from licjax.files import read_bytes
from licjax.images import MAX_PIXELS, read_picture

_KODAK = "3b4f8444dc25b2dc72f53dc1967425f2a04d29e60352bc3c0fbe53996bcd7e98"
"""The SHA-256 of the sorted SHA-256s of its pictures' pixels, which holds in any order and format."""

_log = logging.getLogger(__name__)


def list_test_images(data: Path | None) -> tuple[list[NamedImage], list[str]]:
    """Lists a folder's pictures. Of a folder with a part for training it takes another, with a notice."""
    images = list_images(data, "evaluate")
    split = split_of(data, images)
    if not split.train or not (chosen := split.test or split.validation) or len(split.train) == len(images):
        return images, []
    part = "test" if split.test else "validation"
    return chosen, [f"{data}: the scores are of its {len(chosen)} {part} pictures, not of all {len(images)}"]


def digest_of(images: Iterable[NamedImage]) -> str:
    """Hashes the pictures' names and all their bytes."""
    files = [(image.name, hashlib.sha256(read_bytes(image.path)).hexdigest()) for image in images]
    return hashlib.sha256(repr(files).encode()).hexdigest()


class Pictures:
    """Holds a test set. Making one reads every picture and checks the boxes, before any long work."""

    def __init__(
        self,
        data: Path | None,
        boxes: Path | None = None,
        *,
        max_pixels: int = MAX_PIXELS,
        grey: bool = False,
        metrics: Metrics | None = None,
        progress: Callable[[list[NamedImage], str], Iterable[NamedImage]] | None = None,
    ) -> None:
        listed, self.notices = list_test_images(data)
        self.images = [image._replace(grey=grey) for image in listed]
        self.max_pixels, self._progress, self._metrics = max_pixels, progress, metrics
        self.boxes = Boxes.read(boxes) if boxes else None
        changes, sizes, first_with = Tally(), [], dict[tuple[bytes, tuple[int, int]], str]()
        for image in self.images:  # A mean over fewer than the user thinks would mislead, so none is skipped.
            picture = read_picture(image.path, max_pixels=max_pixels)
            always = picture.in_full_depth().changes()
            for change in picture.changes():
                unless = " for any codec that cannot keep them" * (change not in always)
                changes.add(image.name, [f"{change}{unless}; the scores are of what is left"])
            sizes.append((image.name, size := (picture.pixels.shape[0], picture.pixels.shape[1])))
            samples = hashlib.sha256(picture.pixels.tobytes()).digest(), size
            if first_with.setdefault(samples, image.name) != image.name:
                changes.add(image.name, ["the same as an earlier picture, which so counts more than once"])
        if self.boxes:
            self.boxes.check(sizes)
        self.notices += changes.lines().values()
        self.digest = digest_of(self.images)
        of_all = hashlib.sha256(b"".join(sorted(digest for digest, _ in first_with))).hexdigest()
        self.are_kodak = of_all == _KODAK and len(first_with) == len(self.images) and not grey
        for notice in self.notices:
            _log.warning(notice)

    def score(self, setting: Setting) -> Point:
        trained_with = isinstance(setting, ModelSetting) and setting.bundle.training.get("boxes")
        if not self.boxes and trained_with == GENERATED:
            _log.warning(GENERATED_NOTICE)
            self.boxes = Boxes()

        def scored(image: NamedImage) -> Score:
            return score_image(setting, image, self.boxes, self.max_pixels, self._metrics)

        shown = self._progress(self.images, setting.label) if self._progress else self.images
        if not isinstance(setting, ModelSetting) or not setting.pipeline.sample_coder().payload.on_device:
            return Point(setting, list(map(scored, shown)))
        # One picture would leave an accelerator waiting for the host. The first goes alone, to compile.
        first = scored(self.images[0])
        with ThreadPoolExecutor(thread_count()) as pool, threads(1):
            scores = itertools.chain([first], pool.map(in_context(scored), self.images[1:]))
            return Point(setting, [score for _, score in zip(shown, scores, strict=True)])

    def notices_about(self, settings: Iterable[ModelSetting]) -> Iterable[str]:
        """Names the models that are unfinished, are there twice, or were trained on these pictures."""
        first_with, marks = dict[str, str](), {x.name: mark_of(x.path) for x in self.images}
        for source, bundle in {x.source: x.bundle for x in settings}.items():
            if bundle.unfinished:
                yield f"{source}: its training is {bundle.unfinished}, so these are not its final scores"
            if first_with.setdefault(bundle.digest, source) != source:
                yield f"{source}: it has the same weights as {first_with[bundle.digest]}"
            every = trained_on(bundle.workdir) if bundle.workdir else set()
            known = every or set(bundle.training.get("some_pictures", ()))
            if seen := [name for name, mark in marks.items() if mark in known]:
                least = "" if every else "at least "
                yield f"{source}: it was trained on {least}{some_of(seen)}, which flatters its scores"
