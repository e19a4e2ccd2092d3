"""Reads and edits EXIF, whose directories of tags are also the structure of a TIFF file.

An edit never moves a value, so offsets that licjax does not know, as in maker notes, stay true. Pillow's
writer would move them, and change types and text encodings too.
"""

import re
import struct
from fractions import Fraction
from typing import Any, NamedTuple

from PIL import ExifTags

Tag = ExifTags.Base
Directory = dict[int, "Field"]
PREFIX = b"Exif\0\0"
PHOTO, PLACE, INTEROP = 0x8769, 0x8825, 0xA005
"""The tags that link to further directories."""
LAYOUT = frozenset(
    {*range(254, 267), 273, *range(277, 282), 284, *range(288, 294), 317, *range(320, 329), 332, 338, 339}
    | {340, 341, 347, *range(512, 522), 529, 530, 532, *range(32995, 32999), 50674}
)
"""The tags that say how one file stores its pixels."""
RESOLUTION = (Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit)
SIZE = (Tag.ExifImageWidth, Tag.ExifImageHeight)

# Places in the picture: the subject's, and GeoTIFF's scale, tie points and matrix from pixels to the map.
_PLACES = (Tag.SubjectLocation, 0x9214, 33550, 33922, 34264)
_SWAPPED = ((Tag.XResolution, Tag.YResolution), (Tag.FocalPlaneXResolution, Tag.FocalPlaneYResolution))
_WITH_OFFSETS = {PHOTO, PLACE, INTEROP, Tag.MakerNote}
_INCH, _CENTIMETRE = 2, 3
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


class Directories:
    """A TIFF structure, with its first directory in `main`. Bytes that are none count as an empty one."""

    def __init__(self, data: Any = b"", order: str = ">") -> None:
        """Parses the header and the first directory. Only a bytearray can then be edited."""
        is_tiff = len(data) >= 16 and data[:4] in (b"II*\0", b"MM\0*", b"II+\0")
        self.data = data if is_tiff else bytearray(_EMPTY[order])
        self.order = "<" if self.data[:2] == b"II" else ">"
        codes = ("Q", "Q", "HHQ8s") if self.data[2:3] == b"+" else ("H", "I", "HHI4s")
        self._count, self._link, self._line = (struct.Struct(self.order + code) for code in codes)
        (self.first,) = self._link.unpack_from(self.data, self._link.size)
        self.main, self.second = self.read(self.first)

    def read(self, offset: int) -> tuple[Directory, int]:
        """Returns the tags that lie within the data, and the offset of the next directory."""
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
        """Returns a field's numbers. Text has none, and a fraction with no denominator is 0."""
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
        """Writes `main` as the first directory, and returns the whole structure."""
        self._link.pack_into(self.data, self._link.size, self.write(self.main, following, at=at))
        return bytes(self.data)


def parse(data: bytes) -> Directories:
    """Parses EXIF for editing. A few bytes may come before its TIFF header."""
    header = re.search(rb"II\*\0|MM\0\*", data[:32])
    return Directories(bytearray(data[header.start() :] if header else b""))


def upright(data: bytes, orientation: int, height: int, width: int) -> bytes:
    """Corrects EXIF for a picture of this size, turned from `orientation`, or edited if that is 0."""
    exif = parse(data)
    main, photo = exif.main, exif.below(exif.main.get(PHOTO))
    thumbnail = exif.read(exif.second)[0]
    start, size = (int(exif.number(thumbnail.get(x)) or 0) for x in (Tag.JpegIFOffset, Tag.JpegIFByteCount))
    if exif.data[start : start + 2] == b"\xff\xd8":
        exif.data[start : start + size] = bytes(len(exif.data[start : start + size]))
    for tag in (*LAYOUT, Tag.Orientation, Tag.InterColorProfile, Tag.XMLPacket):
        main.pop(tag, None)
    photo |= {tag: exif.field(LONG, x) for tag, x in zip(SIZE, (width, height), strict=True) if tag in photo}
    for tag in _PLACES if orientation != 1 else ():
        main.pop(tag, None)
        photo.pop(tag, None)
    for tags, (across, down) in zip((main, photo), _SWAPPED, strict=True):
        if orientation > 4 and across in tags and down in tags:
            tags[across], tags[down] = tags[down], tags[across]
    interop = exif.below(photo.get(INTEROP))
    sizeless = {x: interop[x] for x in interop.keys() - {Tag.RelatedImageWidth, Tag.RelatedImageLength}}
    for tags, link in ((photo, main.get(PHOTO)), (sizeless, photo.get(INTEROP))):
        if exif.below(link):
            exif.write(tags, at=int(exif.number(link) or 0))
    return exif.with_main(at=exif.first) if main.keys() - RESOLUTION else b""


def compact_copy(source: Directories, main: Directory, room: int) -> bytes:
    """Copies the smallest values that fit in `room` bytes, without those that may hold offsets."""
    copy = Directories(order=source.order)

    def copied(directory: Directory, links: tuple[int, ...]) -> Directory:
        nonlocal room
        below = {x: copied(source.below(directory.get(x)), (INTEROP,) * (x == PHOTO)) for x in links}
        kept = {tag: copy.field(LONG, copy.write(tags)) for tag, tags in below.items() if tags}
        for tag in sorted(directory.keys() - _WITH_OFFSETS, key=lambda x: len(directory[x].value)):
            if (field := directory[tag]).kind in (*range(1, 13), 129) and len(field.value) + 128 < room:
                kept[tag] = field._replace(value=source.bytes_of(field))
                room -= len(field.value) + 14
        return kept

    copy.main = copied(main, (PHOTO, PLACE))
    return copy.with_main()


def dpi_of(exif: Directories) -> tuple[float, float] | None:
    across, down, unit = (exif.number(exif.main.get(tag)) for tag in RESOLUTION)
    scale = {_INCH: 1, _CENTIMETRE: 2.54}.get(int(unit or _INCH))
    return (scale * across, scale * down) if across and down and scale else None


def with_dpi(data: bytes, dpi: tuple[float, float] | None) -> bytes:
    """States the resolution, for a format that has no other place for it."""
    exif = parse(data)
    if not dpi or dpi_of(exif):
        return data if exif.main else b""
    for tag, dots in zip(RESOLUTION, dpi, strict=False):
        fraction = Fraction(dots).limit_denominator(min(100_000, int((2**32 - 1) / (dots + 1))))
        exif.main[tag] = exif.field(RATIONAL, fraction.numerator, fraction.denominator)
    exif.main[Tag.ResolutionUnit] = exif.field(SHORT, _INCH)
    return exif.with_main()


def names_adobe_rgb(data: bytes) -> bool:
    """Tells whether a camera was set to Adobe RGB. It then embeds no profile, and says so only here."""
    exif = parse(data)
    photo = exif.below(exif.main.get(PHOTO))
    index = exif.bytes_of(exif.below(photo.get(INTEROP)).get(ExifTags.Interop.InteropIndex))
    return exif.number(photo.get(Tag.ColorSpace)) == 0xFFFF and index.startswith(b"R03")
