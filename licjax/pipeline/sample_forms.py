"""How a lossless file keeps palette indices, 1-bit samples, premultiplied colours and deep ones."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Int, Integer, UInt8

from licjax.codec.container import Container, Reader, malformed, unknown_feature
from licjax.images import Picture
from licjax.images.stored import Deep, Indexed, Palette, Premultiplied, has_alpha, is_one_bit
from licjax.pipeline import attachments
from licjax.pipeline.deep_form import DeepForm, in_bytes

_PLAIN, _INDEXED, _PREMULTIPLIED, _PREMULTIPLIED_AS_MODE, _DEEP = range(5)
_LUMA = np.array([299, 587, 114])
_BLACK_AND_WHITE = [0, 255]

Samples = Integer[np.ndarray, "height width channels"]


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """What a file's coded samples stand for. Of indices, the model sees the rank of their colour by luma."""

    kind: int = _PLAIN
    palette: Palette | None = None
    deep: DeepForm | None = None

    @classmethod
    def of(cls, stored: Deep | Indexed | Premultiplied | None) -> Self:
        if isinstance(stored, Deep):
            return cls(_DEEP, deep=DeepForm.of(stored))
        if isinstance(stored, Indexed):
            return cls(_INDEXED, stored.palette)
        return cls() if stored is None else cls(_PREMULTIPLIED_AS_MODE if stored.as_mode else _PREMULTIPLIED)

    @classmethod
    def in_file(cls, container: Container) -> Self:
        if container.form is None:
            return cls()
        reader = Reader(container.form)
        kind = reader.take(1)[0]
        if kind > _DEEP:
            raise unknown_feature()
        if kind == _DEEP:
            return cls(kind, deep=DeepForm.unpack(reader))
        if kind != _INDEXED:
            return cls(kind)
        (last, bands), data = reader.take(2), reader.rest()
        shape = last + 1, bands
        is_plain = len(data) == shape[0] * bands
        palette = (
            np.frombuffer(data, np.uint8).reshape(shape)
            if is_plain
            else attachments.unpack_samples(data, shape)
        )
        if bands not in ((1, 2) if container.grey else (3, 4)) or (
            container.grey and palette[:, 0].tolist() != _BLACK_AND_WHITE
        ):
            raise malformed("its palette does not fit the picture")
        return cls(kind, palette)

    def pack(self) -> bytes | None:
        if self.deep:
            return bytes([self.kind]) + self.deep.pack()
        if self.palette is None:
            return bytes([self.kind]) if self.kind else None
        entries, bands = self.palette.shape
        data = min(self.palette.tobytes(), attachments.pack_samples(self.palette), key=len)
        return bytes([self.kind, entries - 1, bands]) + data

    def name(self) -> str | None:
        if self.deep:
            return f"{self.deep.white.bit_length()} bits a sample"
        if self.palette is not None:
            return (
                "1 bit a pixel" if is_one_bit(self.palette) else f"a palette of {len(self.palette)} colours"
            )
        return "premultiplied alpha" if self.kind else None

    @property
    def has_alpha(self) -> bool:
        return self.palette is not None and has_alpha(self.palette)

    @property
    def is_pillow_mode(self) -> bool:
        return self.kind == _PREMULTIPLIED_AS_MODE

    @property
    def bits(self) -> int:
        """Of the samples that the model sees."""
        return self.deep.bits if self.deep else 8

    def alpha_of(self, picture: Picture) -> UInt8[np.ndarray, "height width"] | None:
        """What the file's alpha chunk holds. Of deep samples, that is twice as wide."""
        if self.deep and isinstance(picture.stored, Deep) and picture.stored.alpha is not None:
            return in_bytes(picture.stored.alpha)
        return None if self.has_alpha else picture.alpha

    def samples_of(self, picture: Picture) -> Samples:
        if self.deep and isinstance(picture.stored, Deep):
            return self.deep.samples_of(picture.stored)
        if self.kind == _PLAIN or picture.stored is None:
            return picture.pixels
        if self.palette is None:
            return picture.stored.samples
        return np.argsort(self._by_luma()).astype(np.uint8)[picture.stored.samples]

    def picture_of(self, samples: Samples, alpha: UInt8[np.ndarray, "height width"] | None) -> Picture:
        if self.deep:
            return self.deep.picture_of(samples, alpha)
        if self.kind == _PLAIN:
            return Picture(samples, alpha)
        if self.palette is None:
            return Picture.of_stored(Premultiplied(samples, self.is_pillow_mode), alpha)
        if samples.max() >= len(self.palette):
            raise malformed("an index is beyond its palette")
        return Picture.of_stored(Indexed(self._by_luma().astype(np.uint8)[samples], self.palette), alpha)

    def deflate(self, samples: Samples) -> bytes:
        if self.bits > 8:
            return attachments.pack_samples(np.ascontiguousarray(samples, ">u2").view(np.uint8))
        if (bits := self._packed_bits()) == 8:
            return attachments.pack_samples(samples)
        digits = np.unpackbits(samples, axis=2)[..., -bits:]
        return attachments.pack_samples(np.packbits(digits.reshape(len(samples), -1), axis=1), level=9)

    def deflate_as_png(self, samples: Samples) -> bytes | None:
        """None for the samples that PNG packs in ways of its own."""
        if self.bits > 8:
            samples = np.ascontiguousarray(samples, ">u2").view(np.uint8)
        return attachments.pack_as_png(samples) if self._packed_bits() == 8 and samples.shape[2] < 4 else None

    def inflate(self, payload: bytes, shape: tuple[int, int, int]) -> Samples:
        if self.bits > 8:
            return (
                attachments.unpack_samples(payload, (*shape[:2], 2 * shape[2])).view(">u2").astype(np.uint16)
            )
        if (bits := self._packed_bits()) == 8:
            return attachments.unpack_samples(payload, shape)
        height, width, _ = shape
        rows = attachments.unpack_samples(payload, (height, -(-width * bits // 8)))
        digits = np.unpackbits(rows, axis=1, count=width * bits).reshape(height, width, bits)
        return np.packbits(digits, axis=2) >> 8 - bits

    def _packed_bits(self) -> int:
        return 8 if self.palette is None else next(x for x in (1, 2, 4, 8) if len(self.palette) <= 2**x)

    def _by_luma(self) -> Int[np.ndarray, " entries"]:
        assert self.palette is not None
        luma = self.palette[:, 0] if is_one_bit(self.palette) else self.palette[:, :3] @ _LUMA
        return np.argsort(luma, kind="stable")
