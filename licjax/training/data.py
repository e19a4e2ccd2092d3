"""Training crops from a folder of images, through Grain. A batch depends only on the seed and its step."""

import functools
import logging
import os
import statistics
import threading
from collections.abc import Iterator
from pathlib import Path

import grain.python as grain
import numpy as np
from jaxtyping import UInt8

from licjax.data.boxes import Boxes
from licjax.data.photos import NAMED, Photo, choose_photos, subject_of
from licjax.data.tally import Tally
from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.shipped.lossless.examples import Examples, examples_of

_log = logging.getLogger(__name__)

_BOX_GROWTH = 1 / 8  # Li 2020 enlarges boxes for training, so that objects keep some surroundings.
_CACHE_BYTES = 2 << 30
_KEPT_EXAMPLES = 10_000_000  # They take 7 GB.

Pixels = UInt8[np.ndarray, "height width channels"]
"""RGB, and with boxes their mask, which is thereby cropped and mirrored along."""
Batch = UInt8[np.ndarray, "batch crop crop channels"]


class TrainingData:
    """The usable images of a folder, a few of which are held out for validation."""

    def __init__(
        self,
        folder: Path | None,
        crop_size: int,
        *,
        by_area: bool = False,
        boxes: Boxes | None = None,
        grey: bool = False,
        validation: Path | None = None,
        whole_folder: bool = False,
    ) -> None:
        self._crop_size, self._by_area, self._boxes, self._grey = crop_size, by_area, boxes, grey
        self._subject = subject_of(folder)
        self.chosen = choose_photos(folder, crop_size, validation, whole_folder=whole_folder)
        self.photos, self.held_out = self.chosen.training, self.chosen.validation
        if boxes:
            boxes.check((photo.name, photo.size) for photo in self.photos + self.held_out)
        self._changes, self._damaged = Tally(), 0
        self._cache: dict[Path, Pixels | None] = {}
        self._examples: dict[Path, Examples] = {}
        self._scanning: dict[Path, threading.Lock] = {}
        self._seen: set[Path] = set()
        self._cached_bytes = 0
        self._lock = threading.Lock()

    def batches(
        self,
        batch_size: int,
        seed: int,
        start: int,
        stop: int,
        host: int = 0,
        hosts: int = 1,
        crop_size: int | None = None,
        examples: int = 0,
    ) -> Iterator[Batch]:
        """This host's share of the batches of these steps. An epoch crops every photo, mirrored or not.

        With `examples`, it takes that many of a photo's in place of a crop.
        """
        side = crop_size or self._crop_size
        epoch = self._at_least(side)
        if self._by_area:
            usual = statistics.median(photo.pixels for photo in epoch)
            epoch = [photo for photo in epoch for _ in range(max(round(photo.pixels / usual), 1))]
        order = grain.MapDataset.source(epoch).seed(seed).shuffle().repeat()
        draw = functools.partial(self._some_examples, examples) if examples else None
        crops = order.random_map(draw or functools.partial(self._crop, side))
        shares = crops[start * batch_size : stop * batch_size].batch(batch_size // hosts, batch_fn=np.stack)
        batches = shares[host::hosts]
        return iter(
            batches.to_iter_dataset(grain.ReadOptions(num_threads=_threads(), prefetch_buffer_size=16))
        )

    def fitting_crop(self, side: int) -> int:
        """A stage's own crop, or the usual one if no photo is that large."""
        count = len(self._at_least(side))
        if not count:
            _log.warning(
                f"{self._subject}: no training image holds the {side}-pixel crop that a stage asks for, "
                f"so it takes {self._crop_size}; give larger images to follow the recipe"
            )
        elif count < len(self.photos):
            _log.warning(f"{count} of {len(self.photos)} images hold the {side}-pixel crop of a stage")
        return side if count else self._crop_size

    def validation(self) -> Batch:
        """The middle of each held-out photo."""
        size, readable = self._crop_size, (self._read(photo) for photo in self.held_out)
        photos = [pixels for pixels in readable if pixels is not None] or [
            self._any(size, np.random.default_rng(0))
        ]
        corners = [((pixels.shape[0] - size) // 2, (pixels.shape[1] - size) // 2) for pixels in photos]
        return np.stack(
            [
                pixels[top : top + size, left : left + size]
                for pixels, (top, left) in zip(photos, corners, strict=True)
            ]
        )

    def say_changes(self) -> None:
        """What reading has changed. Pictures are decoded on demand, so this knows those read so far."""
        self._changes.say(f" (of the {len(self._seen)} read so far)" * (len(self._seen) < len(self.photos)))

    def _at_least(self, side: int) -> list[Photo]:
        return [photo for photo in self.photos if min(photo.size) >= side]

    def _crop(self, side: int, photo: Photo, rng: np.random.Generator) -> Pixels:
        pixels = self._read(photo)
        if pixels is None or min(pixels.shape[:2]) < side:
            pixels = self._any(side, rng)
        top, left = (rng.integers(length - side + 1) for length in pixels.shape[:2])
        crop = pixels[top : top + side, left : left + side]
        return (crop[:, ::-1] if rng.integers(2) else crop).copy()

    def _some_examples(self, count: int, photo: Photo, rng: np.random.Generator) -> Examples:
        """A photo is scanned once, and its share of `_KEPT_EXAMPLES` stays in memory."""
        with self._scanning.setdefault(photo.path, threading.Lock()):
            if photo.path not in self._examples:
                own = np.random.default_rng(list(photo.name.encode(errors="surrogateescape")))
                pixels = self._read(photo, keep=False)
                share = min(max(_KEPT_EXAMPLES // len(self.photos), 16), photo.pixels // 8)
                pixels = self._any(self._crop_size, own) if pixels is None else pixels
                self._examples[photo.path] = examples_of(pixels, share, own)
        kept = self._examples[photo.path]
        return kept[rng.integers(len(kept), size=count)]

    def _any(self, side: int, rng: np.random.Generator) -> Pixels:
        for index in rng.permutation(len(self.photos)):
            if (pixels := self._read(self.photos[index])) is not None and min(pixels.shape[:2]) >= side:
                return pixels
        raise LicjaxError(f"{self._subject}: none of the images can be decoded; give another folder")

    def _read(self, photo: Photo, *, keep: bool = True) -> Pixels | None:
        """The pixels, or None if the file turns out to be damaged. The first 2 GB of them stay in memory."""
        if photo.path in self._cache:
            return self._cache[photo.path]
        try:
            picture = read_picture(photo.path)
            self._changes.add(photo.path, picture.changes())
            self._seen.add(photo.path)
            pixels = (picture.in_grey() if self._grey else picture).rgb()
            if min(pixels.shape[:2]) < self._crop_size:
                raise LicjaxError(f"{photo.path}: it has become smaller than the crop")
            if self._boxes:
                pixels = np.dstack([pixels, self._boxes.mask(photo.name, pixels, _BOX_GROWTH)])
        except LicjaxError as error:
            with self._lock:
                if photo.path not in self._cache:
                    self._damaged += 1
                    if self._damaged <= NAMED:
                        _log.warning(f"skipped {error}")
                    else:
                        self._changes.add(photo.path, ["skipped as well, since decoding failed"])
                self._cache[photo.path] = None
            return None
        with self._lock:
            if keep and photo.path not in self._cache and self._cached_bytes + pixels.nbytes <= _CACHE_BYTES:
                self._cache[photo.path] = pixels
                self._cached_bytes += pixels.nbytes
        return pixels


def _threads() -> int:
    return min(os.cpu_count() or 1, 16)
