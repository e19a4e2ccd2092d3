"""Defines the config that trains `lossless` on single pixels, each with the evidence of its whole picture."""

import dataclasses
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Array, Float, Shaped

from licjax.data.photos import Photo
from licjax.errors import LicjaxError
from licjax.models.model import Params
from licjax.shipped import Lossless2
from licjax.shipped.lossless.examples import Examples, bits_of_examples, examples_of
from licjax.training import Config

if TYPE_CHECKING:
    from licjax.training.data import Sampler, TrainingData

_KEPT_EXAMPLES = 10_000_000  # They take 7 GB.


@dataclasses.dataclass(frozen=True, kw_only=True)
class LosslessConfig(Config):
    """A recipe for `Lossless2`. Each photo is scanned once, and some of its pixels stay in memory."""

    examples: int = 0
    """How many single pixels a batch takes from each picture. With 0 it takes a crop."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.examples and not (self.examples > 0 and isinstance(self.model, Lossless2)):
            raise LicjaxError(f"examples is {self.examples}; give 0, or a number above it for Lossless2")

    def sampler(self, images: "TrainingData") -> "Sampler | None":
        kept, scanning = dict[Path, Examples](), dict[Path, threading.Lock]()

        def draw(photo: Photo, rng: np.random.Generator) -> Examples:
            with scanning.setdefault(photo.path, threading.Lock()):
                if photo.path not in kept:
                    own = np.random.default_rng(list(photo.name.encode(errors="surrogateescape")))
                    share = min(max(_KEPT_EXAMPLES // len(images.photos), 16), photo.pixels // 8)
                    pixels = images.pixels_of(photo, self.crop_size, own, keep=False)
                    kept[photo.path] = examples_of(pixels, share, own)
            return kept[photo.path][rng.integers(len(kept[photo.path]), size=self.examples)]

        return draw if self.examples else None

    def bits_of(self, params: Params, batch: Shaped[Array, "batch ..."]) -> Float[Array, "batch"] | None:
        return bits_of_examples(self.model, params, batch) if self.examples else None
