"""Reads and edits TIFF's directories of tags, which EXIF uses too.

An edit never moves a value, so offsets that licjax does not know, as in maker notes, stay true. Pillow's
writer would move them, and change types and text encodings too.
"""

import struct
from typing import Any, NamedTuple

BYTE, SHORT, LONG, RATIONAL, UNDEFINED = 1, 3, 4, 5, 7
# The struct codes of one value of each type. 129 is UTF-8.
_CODES = dict(enumerate(["B", "c", "H", "I", "II", "b", "c", "h", "i", "ii", "f", "d", "I"], 1))
_CODES |= {16: "Q", 17: "q", 18: "Q", 129: "c"}
_EMPTY = {"<": b"II*\0\0\0\0\0", ">": b"MM\0*\0\0\0\0"}


class Field(NamedTuple):
    kind: int
    items: int
    value: bytes | range
    """Its bytes, or where they lie."""


Directory = dict[int, Field]


class Directories:
    """A TIFF structure, with its first directory in `main`. Bytes that are none count as an empty one."""

    def __init__(self, data: Any = b"", order: str = ">") -> None:
        """Only a bytearray can be edited."""
        is_tiff = len(data) >= 16 and data[:4] in (b"II*\0", b"MM\0*", b"II+\0")
        self.data = data if is_tiff else bytearray(_EMPTY[order])
        self.order = "<" if self.data[:2] == b"II" else ">"
        codes = ("Q", "Q", "HHQ8s") if self.data[2:3] == b"+" else ("H", "I", "HHI4s")
        self._count, self._link, self._line = (struct.Struct(self.order + code) for code in codes)
        (self.first,) = self._link.unpack_from(self.data, self._link.size)
        self.main, self.second = self.read(self.first)

    def read(self, offset: int) -> tuple[Directory, int]:
        """The tags that lie within the data, and the offset of the next directory."""
        start, word, found = offset + self._count.size, self._link.size, {}
        if not 8 <= offset <= len(self.data) - self._count.size:
            return {}, 0
        end = start + self._line.size * self._count.unpack_from(self.data, offset)[0]
        if end > len(self.data):
            return {}, 0
        for tag, kind, items, value in self._line.iter_unpack(self.data[start:end]):
            size, (at,) = items * struct.calcsize(_CODES.get(kind, "")), self._link.unpack(value)
            if size <= word or 8 <= at <= len(self.data) - size:
                where = range(at, at + size) if size > word else value[: size or word]
                found[tag] = Field(kind, items, where)
        return found, self._link.unpack(bytes(self.data[end : end + word]).ljust(word, b"\0"))[0]

    def below(self, link: Field | None) -> Directory:
        return self.read(int(self.number(link) or 0))[0]

    def bytes_of(self, field: Field | None) -> bytes:
        value = field.value if field else b""
        return value if isinstance(value, bytes) else bytes(self.data[value.start : value.stop])

    def numbers(self, field: Field | None) -> list[Any]:
        """Text has none, and a fraction with no denominator is 0."""
        if not field or not field.items or (code := _CODES.get(field.kind, "c")) == "c":
            return []
        rows = struct.iter_unpack(self.order + code, self.bytes_of(field))
        return [row[0] if len(row) == 1 else row[1] and row[0] / row[1] for row in rows]

    def number(self, field: Field | None) -> float | None:
        return next((x for x in self.numbers(field) if abs(x) < 2**64), None)

    def field(self, kind: int, *numbers: int) -> Field:
        code = _CODES[kind]
        data = struct.pack(f"{self.order}{len(numbers)}{code[0]}", *numbers)
        return Field(kind, len(numbers) // len(code), data)

    def append(self, data: bytes) -> int:
        self.data += bytes(len(self.data) % 2) + data
        return len(self.data) - len(data)

    def write(self, directory: Directory, following: int = 0, *, at: int = 0) -> int:
        """Writes a directory at the end, or over one that had no fewer tags, and returns its offset."""
        lines = [self._count.pack(len(directory))]
        for tag, (kind, items, value) in sorted(directory.items()):
            if len(value) > self._link.size:
                value = self._link.pack(value.start if isinstance(value, range) else self.append(value))
            lines.append(self._line.pack(tag, kind, items, value))
        table = b"".join([*lines, self._link.pack(following)])
        at = at or self.append(table)
        self.data[at : at + len(table)] = table
        return at

    def with_main(self, following: int = 0, *, at: int = 0) -> bytes:
        """The whole structure, once `main` has been written as its first directory."""
        self._link.pack_into(self.data, self._link.size, self.write(self.main, following, at=at))
        return bytes(self.data)
