"""How a lossless file keeps samples of more than 8 bits."""

import dataclasses
import zlib
from typing import Self

import numpy as np
from jaxtyping import Integer, UInt8, UInt16

from licjax.codec.container import Reader, malformed
from licjax.images import Picture
from licjax.images.samples import picture_of
from licjax.images.stored import Deep
from licjax.pipeline import attachments

_LEVELS = 1 << 16
_OFTEN = 8  # Unless a level serves this many samples on average, the gaps may be chance.


@dataclasses.dataclass(frozen=True, eq=False)
class DeepForm:
    white: int
    levels: UInt16[np.ndarray, " used"] | None = None
    """Those that occur, if they have gaps. The model then sees their ranks."""

    @classmethod
    def of(cls, stored: Deep) -> Self:
        counts = sum(
            np.bincount(rows.ravel(), minlength=_LEVELS) for rows in np.array_split(stored.colours, 16)
        )
        levels = np.flatnonzero(counts)
        counts = np.asarray(counts)[levels]
        is_sparse = len(levels) <= 256 or (
            counts.mean() >= _OFTEN and np.average(np.log2(np.diff(levels)), weights=counts[1:]) > 0.1
        )
        return cls(stored.white, levels.astype(np.uint16) if is_sparse else None)

    @classmethod
    def unpack(cls, reader: Reader) -> Self:
        white, data = int.from_bytes(reader.take(2)), reader.rest()
        used = (
            np.unpackbits(np.frombuffer(attachments.inflate(data, _LEVELS // 8), np.uint8)) if data else None
        )
        if white < 256 or (used is not None and not used.any()):
            raise malformed("its levels do not fit the picture")
        return cls(white, None if used is None else np.flatnonzero(used).astype(np.uint16))

    def pack(self) -> bytes:
        used = b"" if self.levels is None else zlib.compress(np.packbits(np.bincount(self.levels)).data, 9)
        return self.white.to_bytes(2) + used

    @property
    def bits(self) -> int:
        """Of what the model sees."""
        return 8 if self.levels is not None and len(self.levels) <= 256 else 16

    def samples_of(self, stored: Deep) -> Integer[np.ndarray, "height width channels"]:
        if self.levels is None:
            return stored.colours
        ranks = np.zeros(_LEVELS, f"uint{self.bits}")
        ranks[self.levels] = np.arange(len(self.levels))
        return ranks[stored.colours]

    def picture_of(
        self,
        samples: Integer[np.ndarray, "height width channels"],
        alpha: UInt8[np.ndarray, "height 2*width"] | None,
    ) -> Picture:
        if samples.max() > (self.white if self.levels is None else len(self.levels) - 1):
            raise malformed("a sample is beyond its levels")
        samples = samples if self.levels is None else self.levels[samples]
        if alpha is not None:
            high, rest = np.split(alpha, 2, axis=1)
            samples = np.dstack([samples, high.astype(np.uint16) << 8 | high ^ rest])
        return dataclasses.replace(picture_of(samples, self.white), notices=())


def in_bytes(alpha: UInt16[np.ndarray, "height width"]) -> UInt8[np.ndarray, "height 2*width"]:
    """The high bytes, and beside them where the low ones differ. Alpha that had 8 bits leaves those 0."""
    high = (alpha >> 8).astype(np.uint8)
    return np.hstack([high, high ^ alpha.astype(np.uint8)])
