"""Training crops from a folder of images, through Grain. A batch depends only on the seed and its step."""

import functools
import hashlib
import logging
import os
import statistics
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import grain.python as grain
import numpy as np
from jaxtyping import UInt8

from licjax.errors import LicjaxError
from licjax.images import read_picture, read_size
from licjax.images.boxes import Boxes
from licjax.images.folders import NamedImage, list_images

_log = logging.getLogger(__name__)

_HELD_OUT = 24
_BOX_GROWTH = 1 / 8  # Li 2020 enlarges boxes for training, so that objects keep some surroundings.
_CACHE_BYTES = 2 << 30

Pixels = UInt8[np.ndarray, "height width channels"]
"""RGB, and with boxes their mask, which is thereby cropped and mirrored along."""
Batch = UInt8[np.ndarray, "batch crop crop channels"]


class Photo(NamedTuple):
    path: Path
    name: str
    size: tuple[int, int]

    @property
    def pixels(self) -> int:
        return self.size[0] * self.size[1]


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
    ) -> None:
        self._crop_size, self._by_area, self._boxes, self._grey = crop_size, by_area, boxes, grey
        self._subject = folder or "the demonstration photos"
        photos = [photo for image in list_images(folder, "train") if (photo := self._inspect(image))]
        if not photos:
            raise LicjaxError(
                f"{self._subject}: no readable image is at least {crop_size} pixels a side; "
                "give another folder, or a smaller --config.crop_size"
            )
        if boxes:
            boxes.check((photo.name, photo.size) for photo in photos)
        # Ordered by a hash of the name, the split hardly changes when photos are added.
        photos.sort(key=lambda photo: hashlib.sha256(photo.name.encode(errors="surrogateescape")).digest())
        count = min(_HELD_OUT, max(len(photos) // 10, 1))
        if len(photos) == 1:
            _log.warning(f"{self._subject}: there is only one image, so validation uses the training image")
        self.held_out, self.photos = photos[:count], photos[count:] or photos
        self.digest = hashlib.sha256(
            repr([(photo.name, photo.pixels) for photo in photos]).encode()
        ).hexdigest()
        self._cache: dict[Path, Pixels | None] = {}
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
    ) -> Iterator[Batch]:
        """This host's share of the batches of these steps. An epoch crops every photo, mirrored or not."""
        side = crop_size or self._crop_size
        epoch = self._at_least(side)
        if self._by_area:
            usual = statistics.median(photo.pixels for photo in epoch)
            epoch = [photo for photo in epoch for _ in range(max(round(photo.pixels / usual), 1))]
        order = grain.MapDataset.source(epoch).seed(seed).shuffle().repeat()
        crops = order.random_map(functools.partial(self._crop, side))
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

    def _inspect(self, image: NamedImage) -> Photo | None:
        try:
            height, width = read_size(image.path)
        except LicjaxError as error:
            _log.warning(f"skipped {error}")
            return None
        if min(height, width) < self._crop_size:
            _log.warning(
                f"skipped {image.path}: {width}x{height} is smaller than the {self._crop_size}-pixel crop"
            )
            return None
        return Photo(image.path, image.name, (height, width))

    def _at_least(self, side: int) -> list[Photo]:
        return [photo for photo in self.photos if min(photo.size) >= side]

    def _crop(self, side: int, photo: Photo, rng: np.random.Generator) -> Pixels:
        pixels = self._read(photo)
        if pixels is None or min(pixels.shape[:2]) < side:
            pixels = self._any(side, rng)
        top, left = (rng.integers(length - side + 1) for length in pixels.shape[:2])
        crop = pixels[top : top + side, left : left + side]
        return (crop[:, ::-1] if rng.integers(2) else crop).copy()

    def _any(self, side: int, rng: np.random.Generator) -> Pixels:
        for index in rng.permutation(len(self.photos)):
            if (pixels := self._read(self.photos[index])) is not None and min(pixels.shape[:2]) >= side:
                return pixels
        raise LicjaxError(f"{self._subject}: none of the images can be decoded; give another folder")

    def _read(self, photo: Photo) -> Pixels | None:
        """The pixels, or None if the file turns out to be damaged. The first 2 GB of them stay in memory."""
        if photo.path in self._cache:
            return self._cache[photo.path]
        try:
            picture = read_picture(photo.path)
            pixels = (picture.in_grey() if self._grey else picture).rgb()
            if min(pixels.shape[:2]) < self._crop_size:
                raise LicjaxError(f"{photo.path}: it has become smaller than the crop")
            if self._boxes:
                pixels = np.dstack([pixels, self._boxes.mask(photo.name, pixels, _BOX_GROWTH)])
        except LicjaxError as error:
            with self._lock:
                if photo.path not in self._cache:
                    _log.warning(f"skipped {error}")
                self._cache[photo.path] = None
            return None
        with self._lock:
            if photo.path not in self._cache and self._cached_bytes + pixels.nbytes <= _CACHE_BYTES:
                self._cache[photo.path] = pixels
                self._cached_bytes += pixels.nbytes
        return pixels


def _threads() -> int:
    return min(os.cpu_count() or 1, 16)
