"""TIFF's directories of tags, which EXIF uses too, with every value kept as its bytes.

Pillow's writer changes types and text encodings, and moves maker notes, whose offsets then point astray.
"""

import dataclasses
import struct
from typing import BinaryIO, NamedTuple

from PIL import ExifTags

from licjax.images.splicing import read_range, size_of

BYTE, SHORT, LONG, RATIONAL, UNDEFINED = 1, 3, 4, 5, 7
PHOTO, PLACE, INTEROP = 0x8769, 0x8825, 0xA005
"""The tags that link to EXIF's directories."""
HEADER_BYTES = 8
# The struct codes of one value of each type. 129 is UTF-8.
_CODES = dict(enumerate(["B", "c", "H", "I", "II", "b", "c", "h", "i", "ii", "f", "d", "I"], 1))
_CODES |= {16: "Q", 17: "q", 18: "Q", 129: "c"}
_MOST_FIELDS = 4096


class Value(NamedTuple):
    type: int
    data: bytes


Directory = dict[int, Value]


class Field(NamedTuple):
    type: int
    entry: range
    """Where its line of the directory lies."""
    content: range


def numbers(value: Value | None, order: str) -> tuple[float, ...]:
    """The first few numbers of a value. Text has none, and a fraction with no denominator is 0."""
    if value is None or (code := _CODES[value.type]) == "c":
        return ()
    rows = struct.iter_unpack(order + code, value.data[:32])
    return tuple(row[0] if len(row) == 1 else row[1] and row[0] / row[1] for row in rows)


def value_of(kind: int, order: str, *parts: int) -> Value:
    return Value(kind, struct.pack(f"{order}{len(parts)}{_CODES[kind][0]}", *parts))


class DirectoryReader:
    """Raises ValueError where the bytes are no TIFF structure."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, size_of(file)
        header = read_range(file, range(16))
        if header[:4] not in (b"II*\0", b"MM\0*", b"II+\0"):
            raise ValueError("no TIFF header")
        self.order = "<" if header.startswith(b"II") else ">"
        self.word, self.count_bytes = (8, 8) if header[2:3] == b"+" else (4, 2)
        self.first = self.integer(range(self.word, 2 * self.word))

    def integer(self, stretch: range) -> int:
        if stretch.stop > self.size or len(stretch) > 8:
            raise ValueError("a number is out of reach")
        return int.from_bytes(read_range(self.file, stretch), "little" if self.order == "<" else "big")

    def table(self, offset: int) -> range:
        """Where a directory's lines lie. The offset of the next directory follows them."""
        start = offset + self.count_bytes
        count = self.integer(range(offset, start))
        if offset < HEADER_BYTES or count > _MOST_FIELDS:
            raise ValueError("no directory is there")
        return range(start, start + count * (4 + 2 * self.word))

    def following(self, offset: int) -> int:
        end = self.table(offset).stop
        return self.integer(range(end, end + self.word)) if end + self.word <= self.size else 0

    def fields(self, offset: int) -> dict[int, Field]:
        """Those of a known type, by tag. Their content may lie past the file's end."""
        table, step, found = self.table(offset), 4 + 2 * self.word, {}
        layout = struct.Struct(self.order + ("HHQQ" if self.word == 8 else "HHII"))
        lines = read_range(self.file, table)
        for index in range(0, len(lines) - step + 1, step):
            tag, kind, count, pointer = layout.unpack_from(lines, index)
            if kind in _CODES:
                entry = table[index : index + step]
                size = min(count * struct.calcsize(_CODES[kind]), 2**62)
                start = pointer if size > self.word else entry.stop - self.word
                found[tag] = Field(kind, entry, range(start, start + size))
        return found

    def numbers(self, field: Field | None) -> tuple[float, ...]:
        if field is None or field.content.stop > self.size:
            return ()
        return numbers(Value(field.type, read_range(self.file, field.content[:32])), self.order)


@dataclasses.dataclass
class Directories:
    """The main directory and those of EXIF below it, without the tags that link them."""

    order: str = ">"
    main: Directory = dataclasses.field(default_factory=dict)
    photo: Directory = dataclasses.field(default_factory=dict)
    place: Directory = dataclasses.field(default_factory=dict)
    interop: Directory = dataclasses.field(default_factory=dict)
    note_offset: int = 0
    """Where the maker note has to stay, if there is one."""
    after_note: bytes = b""
    """What followed it and belongs to no tag. Some makers' notes point there."""

    def __bool__(self) -> bool:
        return any((self.main, self.photo, self.place))

    def number(self, directory: Directory, tag: int) -> float | None:
        return next(iter(numbers(directory.get(tag), self.order)), None)

    def pack(self) -> bytes:
        note = self.photo.get(ExifTags.Base.MakerNote) if self.note_offset else None
        pinned = note.data + self.after_note if note else b""
        start, front, body = HEADER_BYTES, b"", self._body(HEADER_BYTES)
        if note and HEADER_BYTES + len(body) <= self.note_offset:
            body = body.ljust(self.note_offset - HEADER_BYTES, b"\0") + pinned
        elif note:
            front = _even(bytes(self.note_offset - HEADER_BYTES) + pinned)
            start += len(front)
            body = self._body(start)
        magic = b"II*\0" if self.order == "<" else b"MM\0*"
        return b"".join([magic, struct.pack(self.order + "I", start), front, body])

    def _body(self, start: int) -> bytes:
        return self._packed(self.main, start, {PHOTO: self.photo, PLACE: self.place})

    def _packed(self, directory: Directory, start: int, below: dict[int, Directory]) -> bytes:
        below = {tag: tags for tag, tags in below.items() if tags}
        tags = sorted({*directory, *below})
        lines, heap = [struct.pack(self.order + "H", len(tags))], []
        free = start + 2 + 12 * len(tags) + 4
        for tag in tags:
            kind, data = value_of(LONG, self.order, free) if tag in below else directory[tag]
            count, stored = len(data) // struct.calcsize(_CODES[kind]), b""
            if tag in below:
                further = {INTEROP: self.interop} if tag == PHOTO else {}
                stored = self._packed(below[tag], free, further)
            elif tag == ExifTags.Base.MakerNote and directory is self.photo and self.note_offset:
                data = struct.pack(self.order + "I", self.note_offset)
            elif len(data) > 4:
                stored, data = _even(data), struct.pack(self.order + "I", free)
            lines.append(struct.pack(self.order + "HHI4s", tag, kind, count, data))
            heap.append(stored)
            free += len(stored)
        return b"".join([*lines, bytes(4), *heap])


def _even(data: bytes) -> bytes:
    return data + bytes(len(data) % 2)
