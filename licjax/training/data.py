"""Draws training crops from a folder of images, with Grain. A batch depends only on the seed and its step."""

import functools
import logging
import statistics
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import grain.python as grain
import jax
import numpy as np
from jaxtyping import Shaped, UInt8

from licjax.codec.workers import core_count
from licjax.data.boxes import Boxes
from licjax.data.photos import NAMED, Photo, choose_photos
from licjax.data.tally import Tally
from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.training.config import Config, Stage
from licjax.training.crop_pool import CropPool

_log = logging.getLogger(__name__)

_BOX_GROWTH = 1 / 8  # Li 2020 enlarges boxes for training, so that objects keep some surroundings.
_CACHE_BYTES, _MOST_THREADS = 2 << 30, 16

Pixels = UInt8[np.ndarray, "height width channels"]
"""RGB, and with boxes their mask, which is thereby cropped and mirrored along."""
Batch = UInt8[np.ndarray, "batch crop crop channels"]
Sampler = Callable[[Photo, np.random.Generator], Shaped[np.ndarray, "..."]]
"""Draws one member of a batch from a photo. Many threads call it at once."""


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
        version_1: bool = False,
    ) -> None:
        self._crop_size, self._by_area, self._boxes, self._grey = crop_size, by_area, boxes, grey
        self.chosen = choose_photos(folder, crop_size, validation, version_1=version_1)
        self.photos, self.held_out = self.chosen.training, self.chosen.validation
        if boxes:
            boxes.check((photo.name, photo.size) for photo in self.photos + self.held_out)
        self._sampler: Sampler | None = None
        self._changes, self._seen, self._damaged = Tally(), set[Path](), set[Path]()
        self._cache, self._cached_bytes, self._lock = dict[Path, Pixels](), 0, threading.Lock()

    def batches_of(self, config: Config, stage: Stage, start: int, stop: int) -> Iterator[Batch]:
        """Yields this host's share of the batches that a stage takes at these steps."""
        self._sampler, host = (
            self._sampler or config.sampler(self),
            (jax.process_index(), jax.process_count()),
        )
        return self.batches(
            config.batch_size, config.seed, start, stop, *host, stage.crop_size, self._sampler
        )

    def batches(
        self,
        batch_size: int,
        seed: int,
        start: int,
        stop: int,
        host: int = 0,
        hosts: int = 1,
        crop_size: int | None = None,
        sampler: Sampler | None = None,
    ) -> Iterator[Batch]:
        """Yields this host's share of the batches of these steps. An epoch crops every photo once.

        A `crop_size` that no photo holds yields to the usual one.
        """
        side = crop_size if crop_size and self._at_least(crop_size) else self._crop_size
        epoch = self._at_least(side)
        if self._by_area:
            usual = statistics.median(photo.pixels for photo in epoch)
            epoch = [photo for photo in epoch for _ in range(max(round(photo.pixels / usual), 1))]
        order = grain.MapDataset.source(epoch).seed(seed).shuffle().repeat()
        threads, share = min(core_count(), _MOST_THREADS), batch_size // hosts
        pool = CropPool.of(statistics.median(photo.pixels for photo in epoch), side, batch_size)
        if not sampler and pool.rounds > 1 and 3 * sum(photo.pixels for photo in self.photos) > _CACHE_BYTES:
            decodings = order.random_map(functools.partial(self._crops, side, pool.rounds))
            firsts = range(start * batch_size + host * share, stop * batch_size, batch_size)
            return pool.batches(decodings.__getitem__, firsts, share, threads)
        crops = order.random_map(sampler or functools.partial(self.crop, side))
        shares = crops[start * batch_size : stop * batch_size].batch(share, batch_fn=np.stack)
        options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=16)
        return iter(shares[host::hosts].to_iter_dataset(options))

    def validation(self) -> Batch:
        """Returns the middle of each held-out photo."""
        side, crops = self._crop_size, []
        readable = [pixels for pixels in map(self._read, self.held_out) if pixels is not None]
        for pixels in readable or [self.pixels_of(self.held_out[0], side, np.random.default_rng(0))]:
            top, left = ((length - side) // 2 for length in pixels.shape[:2])
            crops.append(pixels[top : top + side, left : left + side])
        return np.stack(crops)

    def pixels_of(self, photo: Photo, side: int, rng: np.random.Generator, *, keep: bool = True) -> Pixels:
        """Decodes a photo. Another stands in for one that turns out to be damaged, or smaller than `side`."""
        if (pixels := self._read(photo, keep)) is not None and min(pixels.shape[:2]) >= side:
            return pixels
        for index in rng.permutation(len(self.photos)):
            if (pixels := self._read(self.photos[index], keep)) is not None and min(pixels.shape[:2]) >= side:
                return pixels
        raise LicjaxError(f"{self.chosen.subject}: none of the images can be decoded; give another folder")

    def say_which_fit(self, crop_sizes: Iterable[int]) -> None:
        """Warns of each of the stages' own crops that some photos are too small for."""
        for side in crop_sizes:
            if not (count := len(self._at_least(side))):
                _log.warning(
                    f"{self.chosen.subject}: no training image holds the {side}-pixel crop that a stage asks "
                    f"for, so it takes {self._crop_size}; give larger images to follow the recipe"
                )
            elif count < len(self.photos):
                _log.warning(f"{count} of {len(self.photos)} images hold the {side}-pixel crop of a stage")

    def say_changes(self) -> None:
        """Reports what reading has changed, in the pictures that have been decoded so far."""
        self._changes.say(f" (of the {len(self._seen)} read so far)" * (len(self._seen) < len(self.photos)))

    def _at_least(self, side: int) -> list[Photo]:
        return [photo for photo in self.photos if min(photo.size) >= side]

    def crop(self, side: int, photo: Photo, rng: np.random.Generator) -> Pixels:
        """Draws a random crop, which is mirrored half of the time."""
        return self._crops(side, 1, photo, rng)[0]

    def _crops(self, side: int, count: int, photo: Photo, rng: np.random.Generator) -> Batch:
        """Only a photo that gives one crop at a time stays in memory."""
        pixels = self.pixels_of(photo, side, rng, keep=count == 1)
        crops = np.empty((count, side, side, pixels.shape[2]), np.uint8)
        for crop in crops:
            top, left = (rng.integers(length - side + 1) for length in pixels.shape[:2])
            window = pixels[top : top + side, left : left + side]
            if not rng.integers(2):
                crop[...] = window
                continue
            for channel in range(pixels.shape[2]):  # NumPy mirrors whole pixels several times more slowly.
                crop[..., channel] = window[:, ::-1, channel]
        return crops

    def _read(self, photo: Photo, keep: bool = True) -> Pixels | None:
        """Returns None if the file is damaged. The first 2 GB of pixels stay in memory."""
        if photo.path in self._cache or photo.path in self._damaged:
            return self._cache.get(photo.path)
        try:
            pixels = self._decode(photo)
        except LicjaxError as error:
            with self._lock:
                if photo.path not in self._damaged and len(self._damaged) < NAMED:
                    _log.warning(f"skipped {error}")
                elif photo.path not in self._damaged:
                    self._changes.add(photo.path, ["skipped as well, since decoding failed"])
                self._damaged.add(photo.path)
            return None
        with self._lock:
            if keep and photo.path not in self._cache and self._cached_bytes + pixels.nbytes <= _CACHE_BYTES:
                self._cache[photo.path] = pixels
                self._cached_bytes += pixels.nbytes
        return pixels

    def _decode(self, photo: Photo) -> Pixels:
        picture = read_picture(photo.path)
        self._changes.add(photo.path, picture.changes())
        self._seen.add(photo.path)
        pixels = (picture.in_grey() if self._grey else picture).rgb()
        if min(pixels.shape[:2]) < self._crop_size:
            raise LicjaxError(f"{photo.path}: it has become smaller than the crop")
        return (
            np.dstack([pixels, self._boxes.mask(photo.name, pixels, _BOX_GROWTH)]) if self._boxes else pixels
        )
