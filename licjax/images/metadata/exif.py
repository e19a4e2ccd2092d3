"""Reading EXIF, and correcting the tags that would lie about an upright copy."""

import contextlib
import io
from collections.abc import Callable
from fractions import Fraction
from typing import BinaryIO

from PIL import ExifTags

from licjax.images.metadata import maker_notes
from licjax.images.metadata.directories import (
    HEADER_BYTES,
    INTEROP,
    LONG,
    PHOTO,
    PLACE,
    RATIONAL,
    SHORT,
    Directories,
    Directory,
    DirectoryReader,
    Value,
    value_of,
)
from licjax.images.splicing import read_range

Tag = ExifTags.Base
PREFIX = b"Exif\0\0"
LAYOUT = frozenset(
    {*range(254, 267), 273, *range(277, 282), 284, *range(288, 294), 317, *range(320, 329), 332, 338, 339}
    | {340, 341, 347, *range(512, 522), 529, 530, 532, *range(32995, 32999), Tag.InterColorProfile, 50674}
)
"""The tags that say how one file stores its pixels."""

_PHOTOSHOP_LAYERS, _SUB_DIRECTORIES, _SUBJECT_AREA = 37724, 330, 0x9214
_NOT_READ = LAYOUT | {_PHOTOSHOP_LAYERS, _SUB_DIRECTORIES}
_LINKS = {PHOTO, PLACE, INTEROP}
_OFFSET_AND_64_BIT_TYPES = (13, 16, 17, 18)
RESOLUTION = {Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit}
_INCH, _CENTIMETRE = 2, 3
_UNCALIBRATED = 0xFFFF


def read(file: BinaryIO, admit: Callable[[int], bool]) -> tuple[Directories, bool]:
    """The tags without the thumbnail, and whether all were sound. `admit` decides by size on each value."""
    try:
        reader = DirectoryReader(file)
    except ValueError:
        return Directories(), False
    exif, taken, note, sound = Directories(reader.order), [], None, True
    below = {PHOTO: exif.photo, PLACE: exif.place, INTEROP: exif.interop}
    pending: list[tuple[Directory, int]] = [(exif.main, reader.first)]
    unread = 2 * reader.size  # Tags may share their bytes, but not so as to multiply them.
    for directory, offset in pending:
        try:
            table, fields = reader.table(offset), reader.fields(offset)
        except ValueError:
            sound = False
            continue
        sound &= table.stop <= reader.size
        taken.append(range(offset, table.stop + reader.word))
        for tag, (kind, _, content) in fields.items():
            is_note = tag == Tag.MakerNote and directory is exif.photo and len(content) > reader.word
            if tag in _LINKS:
                if tag in below and (target := reader.numbers(fields[tag])) and isinstance(target[0], int):
                    pending.append((below.pop(tag), target[0]))
            elif kind in _OFFSET_AND_64_BIT_TYPES or (directory is exif.main and tag in _NOT_READ):
                pass
            elif content.stop > reader.size or content.start < HEADER_BYTES or len(content) > unread:
                sound = False
            elif admit(len(content)):
                unread -= len(content)
                directory[tag] = Value(kind, read_range(file, content))
                note = content if is_note else note
            taken.append(range(reader.size) if tag in (Tag.StripOffsets, Tag.TileOffsets) else content)
    if note:
        maker_notes.pin(exif, reader, note, [*taken, *_thumbnail(reader)])
    return exif, sound


def parse(data: bytes) -> Directories:
    """Of EXIF that `read` has passed before."""
    return read(io.BytesIO(data), lambda _: True)[0]


def _thumbnail(reader: DirectoryReader) -> list[range]:
    with contextlib.suppress(ValueError):
        offset = reader.following(reader.first)
        fields = reader.fields(offset)
        stretches = [range(offset, reader.table(offset).stop + 4), *(x.content for x in fields.values())]
        for pair in ((Tag.JpegIFOffset, Tag.JpegIFByteCount), (Tag.StripOffsets, Tag.StripByteCounts)):
            for start, size in zip(*(reader.numbers(fields.get(tag)) for tag in pair), strict=False):
                if 0 < start < reader.size and 0 < size <= reader.size:
                    stretches.append(range(int(start), int(start + size)))
        return stretches
    return []


def correct(exif: Directories, orientation: int, height: int, width: int) -> None:
    """`height` and `width` are those of the picture after turning."""
    exif.main.pop(Tag.Orientation, None)
    for tag, side in ((Tag.ExifImageWidth, width), (Tag.ExifImageHeight, height)):
        if tag in exif.photo:
            exif.photo[tag] = value_of(LONG, exif.order, side)
    for tag in (Tag.RelatedImageWidth, Tag.RelatedImageLength):
        exif.interop.pop(tag, None)
    if orientation > 1:
        exif.photo.pop(Tag.SubjectLocation, None)
        exif.photo.pop(_SUBJECT_AREA, None)
    if orientation > 4:
        _swap(exif.main, Tag.XResolution, Tag.YResolution)
        _swap(exif.photo, Tag.FocalPlaneXResolution, Tag.FocalPlaneYResolution)
    if (description := exif.main.get(Tag.ImageDescription)) and description.data.startswith(b'{"shape":'):
        del exif.main[Tag.ImageDescription]  # tifffile would arrange the samples by it.
    is_square = exif.main.get(Tag.XResolution) == exif.main.get(Tag.YResolution)
    if exif.main.keys() <= RESOLUTION and not (exif.photo or exif.place) and (is_square or dpi_of(exif)):
        exif.main.clear()


def _swap(directory: Directory, first: int, second: int) -> None:
    if first in directory and second in directory:
        directory[first], directory[second] = directory[second], directory[first]


def dpi_of(exif: Directories) -> tuple[float, float] | None:
    across, down = exif.number(exif.main, Tag.XResolution), exif.number(exif.main, Tag.YResolution)
    unit = exif.number(exif.main, Tag.ResolutionUnit) or _INCH
    if not across or not down or unit not in (_INCH, _CENTIMETRE):
        return None
    return (across, down) if unit == _INCH else (2.54 * across, 2.54 * down)


def state_dpi(exif: Directories, dpi: tuple[float, float]) -> None:
    for tag, dots in zip((Tag.XResolution, Tag.YResolution), dpi, strict=True):
        fraction = Fraction(dots).limit_denominator(min(100_000, int((2**32 - 1) / (dots + 1))))
        exif.main[tag] = value_of(RATIONAL, exif.order, fraction.numerator, fraction.denominator)
    exif.main[Tag.ResolutionUnit] = value_of(SHORT, exif.order, _INCH)


def with_dpi(data: bytes, dpi: tuple[float, float] | None) -> Directories:
    """For a format that has no other place for the resolution."""
    exif = parse(data)
    if dpi and not dpi_of(exif):
        state_dpi(exif, dpi)
    return exif


def shortened(data: bytes, limit: int) -> bytes:
    """Without its largest values, until it has at most `limit` bytes."""
    exif = parse(data)
    directories = exif.main, exif.photo, exif.place, exif.interop
    values = [(len(value.data), tags, tag) for tags in directories for tag, value in tags.items()]
    values.sort(key=lambda entry: entry[0])
    while (excess := len(data := exif.pack()) - limit) > 0:
        excess -= exif.note_offset if Tag.MakerNote in exif.photo else 0
        while values:
            size, directory, tag = values.pop()
            del directory[tag]
            if (excess := excess - size - 12) <= 0:
                break
    return data


def names_adobe_rgb(exif: Directories) -> bool:
    """Cameras that are set to it embed no profile, and say so only here."""
    index = exif.interop.get(ExifTags.Interop.InteropIndex)
    uncalibrated = exif.number(exif.photo, Tag.ColorSpace) == _UNCALIBRATED
    return uncalibrated and index is not None and index.data.startswith(b"R03")
