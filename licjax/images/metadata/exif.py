"""Corrects the EXIF tags that would be false in an upright copy of a picture."""

import re
from fractions import Fraction

from PIL import ExifTags

from licjax.images.metadata.directories import LONG, RATIONAL, SHORT, Directories, Directory

Tag = ExifTags.Base
PREFIX = b"Exif\0\0"
PHOTO, PLACE, INTEROP = 0x8769, 0x8825, 0xA005
"""The tags that link to further directories."""
LAYOUT = frozenset(
    {*range(254, 267), 273, *range(277, 282), 284, *range(288, 294), 317, *range(320, 329), 332, 338, 339}
    | {340, 341, 347, *range(512, 522), 529, 530, 532, *range(32995, 32999), 50674}
)
"""The tags that say how one file stores its pixels."""
RESOLUTION = (Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit)

_PLACES_IN_PICTURE = (Tag.SubjectLocation, 0x9214)
_GEOTIFF_PLACES = 33550, 33922, 34264  # From pixels to the map: their scale, tie points and matrix.
_SWAPPED = ((Tag.XResolution, Tag.YResolution), (Tag.FocalPlaneXResolution, Tag.FocalPlaneYResolution))
_WITH_OFFSETS = {PHOTO, PLACE, INTEROP, Tag.MakerNote}
_INCH, _CENTIMETRE = 2, 3


def parse(data: bytes) -> Directories:
    """Parses EXIF for editing. A few bytes may come before its TIFF header."""
    header = re.search(rb"II\*\0|MM\0\*", data[:32])
    return Directories(bytearray(data[header.start() :] if header else b""))


def upright(data: bytes, orientation: int | None, height: int, width: int) -> bytes:
    """The EXIF for a picture that was turned from `orientation`, or edited if that is None, to this size."""
    exif = parse(data)
    main, photo = exif.main, exif.below(exif.main.get(PHOTO))
    thumbnail = exif.read(exif.second)[0]
    start, size = (int(exif.number(thumbnail.get(x)) or 0) for x in (Tag.JpegIFOffset, Tag.JpegIFByteCount))
    if exif.data[start : start + 2] == b"\xff\xd8":
        exif.data[start : start + size] = bytes(len(exif.data[start : start + size]))
    for tag in (*LAYOUT, Tag.Orientation, Tag.InterColorProfile, Tag.XMLPacket):
        main.pop(tag, None)
    sides = {Tag.ExifImageWidth: width, Tag.ExifImageHeight: height}
    photo |= {tag: exif.field(LONG, side) for tag, side in sides.items() if tag in photo}
    for tag in _PLACES_IN_PICTURE if orientation != 1 else ():
        photo.pop(tag, None)
    for tag in _GEOTIFF_PLACES if orientation != 1 else ():
        main.pop(tag, None)
    for tags, (across, down) in zip((main, photo), _SWAPPED, strict=True):
        if (orientation or 1) > 4 and across in tags and down in tags:
            tags[across], tags[down] = tags[down], tags[across]
    interop = exif.below(photo.get(INTEROP))
    sizeless = {x: interop[x] for x in interop.keys() - {Tag.RelatedImageWidth, Tag.RelatedImageLength}}
    for tags, link in ((photo, main.get(PHOTO)), (sizeless, photo.get(INTEROP))):
        if exif.below(link):
            exif.write(tags, at=int(exif.number(link) or 0))
    return exif.with_main(at=exif.first) if main.keys() - RESOLUTION else b""


def compact_copy(source: Directories, main: Directory, room: int) -> bytes:
    """EXIF of the smallest values that fit in `room` bytes, without those that may hold offsets."""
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
