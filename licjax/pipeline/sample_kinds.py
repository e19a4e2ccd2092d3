"""Says what a file's samples stand for: plain colours, palette indices, premultiplied colours or deep ones.

Lossy coding always takes plain colours. Lossless coding takes a picture's `stored` samples, if it has any.
"""

import dataclasses
import zlib

import numpy as np
from jaxtyping import Integer, UInt16

from licjax.codec.container import Container, Reader, malformed, unknown_feature
from licjax.images.decoding import picture_of
from licjax.images.picture import Alpha, Deep, Indexed, Palette, Picture, Premultiplied, is_one_bit
from licjax.pipeline import deflate

_INDEXED, _PREMULTIPLIED, _PREMULTIPLIED_AS_MODE, _DEEP, _JPEG = range(1, 6)
_LUMA = np.array([299, 587, 114])
_LEVELS = 1 << 16
_OFTEN = 8  # Unless a level serves this many samples on average, the gaps between levels may be chance.
_CLOSE, _SPARSE = 1.25, 20

Samples = Integer[np.ndarray, "height width channels"]


class SampleKind:
    """Plain colours. The subclasses are the other kinds.

    Attributes:
        name: What `licjax info` calls it.
        field: The kind as a file states it.
        bits: How many each sample has: 1, 2, 4, 8 or 16. The model sees at least 8.
        has_alpha: Whether the samples imply alpha, so that the file needs no field for it.
    """

    name, bits, has_alpha = "", 8, False
    field: bytes | None = None

    def split(self, picture: Picture) -> tuple[Samples, Alpha | None]:
        """Returns the samples for the payload, and the plane for the file's field of alpha."""
        return picture.stored.samples if picture.stored else picture.pixels, picture.alpha

    def join(self, samples: Samples, alpha: Alpha | None) -> Picture:
        return Picture(samples, alpha)

    def deflated(self, samples: Samples, to_beat: int) -> bytes | None:
        """Packs the samples without a model, if that takes fewer bytes than `to_beat`."""
        if self.bits < 8:
            digits = np.unpackbits(samples, axis=2)[..., -self.bits :]
            best = deflate.pack(np.packbits(digits.reshape(len(samples), -1), axis=1), level=9)
            return best if len(best) < to_beat else None
        best = deflate.pack(data := np.ascontiguousarray(samples, f">u{self.bits // 8}").view(np.uint8))
        # PNG's filters are slow, so they are tried only where they have a chance.
        if data.shape[2] < 4 and (len(best) < _CLOSE * to_beat or _SPARSE * len(best) < data.size):
            best = min(best, deflate.pack_as_png(data), key=len)
        return best if len(best) < to_beat else None

    def inflated(self, payload: bytes, height: int, width: int, channels: int) -> Samples:
        if size := self.bits // 8:
            data = deflate.unpack(payload, (height, width, size * channels))
            return data.view(f">u{size}").astype(f"u{size}", copy=False)
        rows = deflate.unpack(payload, (height, -(-width * self.bits // 8)))
        digits = np.unpackbits(rows, axis=1, count=width * self.bits).reshape(height, width, self.bits)
        return np.packbits(digits, axis=2) >> 8 - self.bits


class PremultipliedColours(SampleKind):
    name = "premultiplied alpha"

    def __init__(self, as_mode: bool) -> None:
        self.as_mode, self.field = as_mode, bytes([_PREMULTIPLIED_AS_MODE if as_mode else _PREMULTIPLIED])

    def join(self, samples: Samples, alpha: Alpha | None) -> Picture:
        return Premultiplied(samples, self.as_mode).to_picture(alpha)


class PaletteIndices(SampleKind):
    """Indices into a palette. The model sees a grey picture of their colours' ranks by luma."""

    def __init__(self, palette: Palette) -> None:
        entries, bands = palette.shape
        self.palette, self.has_alpha = palette, bands % 2 == 0
        self.name = "1 bit a pixel" if is_one_bit(palette) else f"a palette of {entries} colours"
        packed = min(palette.tobytes(), deflate.pack(palette), key=len)
        self.field = bytes([_INDEXED, entries - 1, bands]) + packed
        self.bits = next(x for x in (1, 2, 4, 8) if entries <= 2**x)
        luma = palette[:, 0] if is_one_bit(palette) else palette[:, :3] @ _LUMA
        self._by_luma = np.argsort(luma, kind="stable").astype(np.uint8)

    def split(self, picture: Picture) -> tuple[Samples, Alpha | None]:
        indices, alpha = super().split(picture)
        return np.argsort(self._by_luma).astype(np.uint8)[indices], None if self.has_alpha else alpha

    def join(self, samples: Samples, alpha: Alpha | None) -> Picture:
        if samples.max() >= len(self.palette):
            raise malformed("an index is beyond its palette")
        return Indexed(self._by_luma[samples], self.palette).to_picture(alpha)


class DeepColours(SampleKind):
    """Samples of more than 8 bits. If the `levels` that occur are given, the model sees their ranks."""

    def __init__(self, white: int, levels: UInt16[np.ndarray, " used"] | None) -> None:
        self._white, self._levels, self.name = white, levels, f"{white.bit_length()} bits a sample"
        used = b"" if levels is None else zlib.compress(np.packbits(np.bincount(levels)).data, 9)
        self.field = bytes([_DEEP]) + white.to_bytes(2) + used
        self.bits = 8 if levels is not None and len(levels) <= 256 else 16

    def split(self, picture: Picture) -> tuple[Samples, Alpha | None]:
        assert isinstance(picture.stored, Deep)
        samples, alpha = picture.stored.colours, picture.stored.alpha
        if self._levels is not None:
            ranks = np.zeros(_LEVELS, f"uint{self.bits}")
            ranks[self._levels] = np.arange(len(self._levels))
            samples = ranks[samples]
        if alpha is None:
            return samples, None
        high = (alpha >> 8).astype(np.uint8)  # Alpha that had 8 bits repeats these in its low bytes.
        return samples, np.hstack([high, high ^ alpha.astype(np.uint8)])

    def join(self, samples: Samples, alpha: Alpha | None) -> Picture:
        if samples.max() > (self._white if self._levels is None else len(self._levels) - 1):
            raise malformed("a sample is beyond its levels")
        samples = samples if self._levels is None else self._levels[samples]
        if alpha is not None:
            high, rest = np.split(alpha, 2, axis=1)
            samples = np.dstack([samples, high.astype(np.uint16) << 8 | high ^ rest])
        return dataclasses.replace(picture_of(samples, self._white), notices=())


class WholeJpeg(SampleKind):
    """A JPEG file in place of samples. `whole_jpeg.py` reads and writes it."""

    name, field = "a whole JPEG", bytes([_JPEG])


def kind_of(picture: Picture) -> SampleKind:
    """Chooses the kind that keeps a picture's samples exactly."""
    if isinstance(stored := picture.stored, Indexed):
        return PaletteIndices(stored.palette)
    if not isinstance(stored, Deep):
        return PremultipliedColours(stored.as_mode) if stored else SampleKind()
    strips = np.array_split(stored.colours, 16)  # `bincount` widens each sample to 8 bytes.
    counts = np.sum([np.bincount(strip.ravel(), minlength=_LEVELS) for strip in strips], axis=0)
    levels, counts = np.flatnonzero(counts), counts[counts > 0]
    has_gaps = len(levels) <= 256 or (
        counts.mean() >= _OFTEN and np.average(np.log2(np.diff(levels)), weights=counts[1:]) > 0.1
    )
    return DeepColours(stored.white, levels.astype(np.uint16) if has_gaps else None)


def kind_in(container: Container) -> SampleKind:
    """Reads the kind that a file states."""
    if container.sample_kind is None:
        return SampleKind()
    if container.sample_kind == WholeJpeg.field:
        return WholeJpeg()
    reader = Reader(container.sample_kind)
    if (code := reader.take(1)[0]) > _DEEP:
        raise unknown_feature()
    if code == _DEEP:
        white, data = int.from_bytes(reader.take(2)), reader.rest()
        used = np.unpackbits(np.frombuffer(data and deflate.inflate(data, _LEVELS // 8), np.uint8))
        if white < 256 or (data and not used.any()):
            raise malformed("its levels do not fit the picture")
        return DeepColours(white, np.flatnonzero(used).astype(np.uint16) if data else None)
    if code == _INDEXED:
        (last, bands), data = reader.take(2), reader.rest()
        is_plain, shape = len(data) == (last + 1) * bands, (last + 1, bands)
        palette = np.frombuffer(data, np.uint8).reshape(shape) if is_plain else deflate.unpack(data, shape)
        is_black_and_white = bands in (1, 2) and palette[:, 0].tolist() == [0, 255]
        if not (is_black_and_white if container.grey else bands in (3, 4)):
            raise malformed("its palette does not fit the picture")
        return PaletteIndices(palette)
    return PremultipliedColours(code == _PREMULTIPLIED_AS_MODE) if code else SampleKind()
