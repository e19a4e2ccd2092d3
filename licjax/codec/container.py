"""Packs and unpacks the bytes of a .lic file, as docs/format.md lays them out."""

import dataclasses
import zlib
from typing import BinaryIO

from licjax.errors import LicjaxError

MAGIC = b"\x89LC"
VERSION = 1
SUFFIX = ".lic"
FINGERPRINT_BYTES = 4
BUNDLE_SUFFIX, BUNDLE_KEY = ".safetensors", "licjax"
"""Of the file that holds the model with that fingerprint, and of the description in its header."""

_ENVELOPE_BYTES = len(MAGIC) + 1 + 4  # The magic number, the version and the checksum.
_MAX_VARINT_BYTES = 5
_GREY, _LEVEL, _DEFLATED = 1, 2, 16
_CHUNKS = {4: "alpha", 8: "icc_profile", 32: "metadata", 64: "sample_kind", 128: "source"}
"""The optional fields by their flags, in the order of the file."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Container:
    fingerprint: bytes
    height: int
    width: int
    grey: bool = False
    level: int | None = None
    """The rate level, if the model has several."""
    alpha: bytes | None = None
    icc_profile: bytes | None = None
    metadata: bytes | None = None
    sample_kind: bytes | None = None
    """What the samples stand for, if not for plain colours."""
    source: bytes | None = None
    """What is kept of the file that the picture came from. It then holds the metadata too."""
    deflated: bool = False
    """Whether the payload is the deflated pixels, which a lossless model failed to beat."""
    payload: bytes
    """The coded latents."""

    def pack(self) -> bytes:
        chunks = {flag: data for flag, name in _CHUNKS.items() if (data := getattr(self, name)) is not None}
        levels = [] if self.level is None else [self.level]
        flags = self.grey * _GREY + len(levels) * _LEVEL + self.deflated * _DEFLATED + sum(chunks)
        numbers = map(varint, [self.width, self.height, flags, *levels])
        return seal(b"".join([self.fingerprint, *numbers, *map(chunk, chunks.values()), self.payload]))

    @classmethod
    def unpack(cls, data: bytes) -> "Container":
        reader = Reader(unseal(data))
        fingerprint = reader.take(FINGERPRINT_BYTES)
        width, height, flags = reader.varint(), reader.varint(), reader.varint()
        if not width or not height:
            raise malformed("its picture has no pixels")
        if flags >= 2 * max(_CHUNKS):
            raise unknown_feature()
        return cls(
            fingerprint=fingerprint,
            height=height,
            width=width,
            grey=bool(flags & _GREY),
            level=reader.varint() if flags & _LEVEL else None,
            **{name: reader.chunk() for flag, name in _CHUNKS.items() if flags & flag},
            deflated=bool(flags & _DEFLATED),
            payload=reader.rest(),
        )


def read_container(file: BinaryIO) -> tuple[Container, int]:
    """Returns the contents of a file, and its size in bytes."""
    data = file.read(len(MAGIC))
    if data == MAGIC:  # A foreign file may be huge.
        data += file.read()
    return Container.unpack(data), len(data)


def seal(body: bytes, version: int = VERSION) -> bytes:
    rest = chunk(body)
    return MAGIC + bytes([version]) + _checksum(version, rest) + rest


def unseal(data: bytes) -> bytes:
    """Returns the body of a file, after checking its magic number, version, length and checksum."""
    if not data:
        raise LicjaxError("the file is empty; copy it again")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise LicjaxError("this is not a .lic file; give a file that licjax compress wrote")
    if len(data) <= _ENVELOPE_BYTES + _MAX_VARINT_BYTES:
        raise LicjaxError("the file is truncated inside its header; copy it again")
    version, checksum, rest = data[len(MAGIC)], data[len(MAGIC) + 1 : _ENVELOPE_BYTES], data[_ENVELOPE_BYTES:]
    intact = checksum == _checksum(version, rest)
    if version > VERSION:
        doubt = "" if intact else " (or the file is damaged)"
        raise LicjaxError(
            f"format version {version} is newer than version {VERSION}, which this licjax reads{doubt}; "
            "upgrade licjax"
        )
    reader = Reader(rest)
    length, body = reader.varint(), reader.rest()
    if len(body) < length:
        raise LicjaxError(
            f"the file is truncated or damaged: {length - len(body)} bytes are missing; copy it again"
        )
    if not intact or len(body) > length or version < 1:
        raise LicjaxError("the file is damaged: its checksum does not match; copy it again")
    return body


def malformed(cause: str) -> LicjaxError:
    return LicjaxError(f"the file is damaged: {cause}; compress the original again")


def unknown_feature() -> LicjaxError:
    return LicjaxError("the file uses a feature that this version does not know; upgrade licjax")


def varint(number: int) -> bytes:
    """Writes LEB128: seven bits a byte, lowest first, with the top bit set on all but the last."""
    rest, low = divmod(number, 128)
    return bytes([low + 128]) + varint(rest) if rest else bytes([low])


def chunk(data: bytes) -> bytes:
    return varint(len(data)) + data


class Reader:
    """Takes fields from the front of some bytes, and refuses to go past their end."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def take(self, count: int) -> bytes:
        if count > len(self._data) - self._position:
            raise malformed("a field runs past its end")
        self._position += count
        return self._data[self._position - count : self._position]

    def varint(self) -> int:
        number = 0
        for index in range(_MAX_VARINT_BYTES):
            more, low = divmod(self.take(1)[0], 128)
            number |= low << 7 * index
            if not more:
                return number
        raise malformed("a number is too long")

    def chunk(self) -> bytes:
        return self.take(self.varint())

    def is_at_end(self) -> bool:
        return self._position == len(self._data)

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._position)


def _checksum(version: int, rest: bytes) -> bytes:
    return zlib.crc32(rest, zlib.crc32(bytes([version]))).to_bytes(4)
