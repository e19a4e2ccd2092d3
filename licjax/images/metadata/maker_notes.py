"""A maker note is in its maker's own format, and many count their offsets from the start of the EXIF."""

import struct
from collections.abc import Iterable

from PIL import ExifTags

from licjax.images.metadata.directories import HEADER_BYTES, Directories, DirectoryReader, Value
from licjax.images.splicing import joined, read_range

_NEAR = 1 << 15
_JPEG_SEGMENT = 1 << 16
_LONGEST_SIGNATURE = 20


def pin(exif: Directories, reader: DirectoryReader, note: range, taken: Iterable[range]) -> None:
    """Keeps the note where it was. One that lay behind a TIFF's pixels moves, with its offsets.

    `taken` are the stretches that the other tags and any pixels had.
    """
    if note.start > max(_NEAR, len(note)):
        exif.note_offset = HEADER_BYTES
        exif.photo[ExifTags.Base.MakerNote] = _moved(exif.photo[ExifTags.Base.MakerNote], reader, note)
        return
    exif.note_offset = note.start
    if reader.size < _JPEG_SEGMENT:
        rest = bytearray(read_range(reader.file, range(reader.size)))
        for stretch in taken:
            rest[stretch.start : stretch.stop] = bytes(len(rest[stretch.start : stretch.stop]))
        exif.after_note = bytes(rest[note.stop :]).rstrip(b"\0")


def _moved(value: Value, reader: DirectoryReader, note: range) -> Value:
    """Only a directory whose offsets fall within the note itself counts them from the start of the file."""
    data, order = bytearray(value.data), reader.order
    magic = b"II*\0" if order == "<" else b"MM\0*"
    plain = DirectoryReader(joined(reader.file, magic, range(4, note.stop)))
    for start in note[: _LONGEST_SIGNATURE + 1 : 2]:
        try:
            fields = [field for field in plain.fields(start).values() if len(field.content) > 4]
        except ValueError:
            continue
        inside = [
            field for field in fields if field.content.start in note and field.content.stop <= note.stop
        ]
        if 2 * len(inside) > len(fields):
            for field in inside:
                moved = field.content.start - note.start + HEADER_BYTES
                struct.pack_into(order + "I", data, field.entry.stop - 4 - note.start, moved)
            if data.endswith(
                magic + struct.pack(order + "I", note.start % 2**32)
            ):  # Canon records the place.
                data[-4:] = struct.pack(order + "I", HEADER_BYTES)
            break
    return Value(value.type, bytes(data))
