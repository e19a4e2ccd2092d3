"""The kinds of TIFF that Pillow would misread: each is corrected or refused."""

import contextlib
import dataclasses
import os
import struct
import sys
from typing import BinaryIO

from PIL import ExifTags, Image, ImageFile, TiffImagePlugin

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, unsupported
from licjax.images.metadata import exif
from licjax.images.metadata.directories import SHORT, DirectoryReader, Field
from licjax.images.metadata.findings import Findings
from licjax.images.picture import Loss, Picture
from licjax.images.samples import (
    as_premultiplied,
    both_bytes,
    convert_samples,
    depth_notices,
    picture_of_deep,
)
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import read_range, spliced
from licjax.images.stored import Deep

_Tag = ExifTags.Base
_Tags = TiffImagePlugin.ImageFileDirectory_v2
_WHITE_IS_ZERO, _YCBCR = 0, 6
_UNSIGNED, _FLOAT = 1, 3
_SEPARATE_PLANES = 2
_UNSPECIFIED_SAMPLE, _PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA = 0, 1, 2
_MOST_PREVIEWS = 32


def open_source(file: BinaryIO, findings: Findings) -> Source:
    reader = DirectoryReader(file)
    if reader.first >= reader.size or reader.table(reader.first).stop > reader.size:
        raise LicjaxError(CUT_SHORT)
    fields = reader.fields(reader.first)
    _check_kind(reader, fields)
    findings.add_exif(file)
    is_premultiplied = reader.numbers(fields.get(_Tag.ExtraSamples)) == (_PREMULTIPLIED_ALPHA,)
    view = _layout_only(reader, fields, is_premultiplied=is_premultiplied)
    image = pillow_image(view, "TIFF")
    return source_of(
        image, lambda: as_premultiplied(_decode(image, view)) if is_premultiplied else _decode(image, view)
    )


def _check_kind(reader: DirectoryReader, fields: dict[int, Field]) -> None:
    """Refuses by name what Pillow would either call unidentified or open as the wrong image."""
    if _Tag.DNGVersion in fields or _is_preview(reader, fields):
        raise unsupported("camera raw files, and other TIFF files that begin with a preview,")
    sample_formats = set(reader.numbers(fields.get(_Tag.SampleFormat)))
    if sample_formats - {_UNSIGNED}:
        raise unsupported(f"{'floating-point' if _FLOAT in sample_formats else 'signed'} TIFF files")
    if (depth := max(reader.numbers(fields.get(_Tag.BitsPerSample)), default=1)) > 16:
        raise unsupported(f"{depth}-bit TIFF files")
    for compression in (
        set(reader.numbers(fields.get(_Tag.Compression))) - TiffImagePlugin.COMPRESSION_INFO.keys()
    ):
        raise unsupported(f"TIFF files with compression {compression}")


def _is_preview(reader: DirectoryReader, fields: dict[int, Field]) -> bool:
    return any(kind % 2 for kind in reader.numbers(fields.get(_Tag.NewSubfileType)))


def _layout_only(reader: DirectoryReader, fields: dict[int, Field], *, is_premultiplied: bool) -> BinaryIO:
    """The file without its orientation, metadata and previews. Pillow then leaves the samples as they are."""
    table, following = reader.table(reader.first), reader.following(reader.first)
    with contextlib.suppress(ValueError):
        for _ in range(_MOST_PREVIEWS):
            if following and _is_preview(reader, reader.fields(following)):
                following = reader.following(following)
    lines = {tag: read_range(reader.file, x.entry) for tag, x in fields.items() if tag in exif.LAYOUT}
    word = "Q" if reader.word == 8 else "I"
    if is_premultiplied:
        line = struct.pack(f"{reader.order}HH{word}H", _Tag.ExtraSamples, SHORT, 1, _STRAIGHT_ALPHA)
        lines[_Tag.ExtraSamples] = line.ljust(4 + 2 * reader.word, b"\0")
    count = struct.pack(reader.order + ("Q" if reader.word == 8 else "H"), len(lines))
    directory = b"".join([count, *lines.values(), struct.pack(reader.order + word, following)])
    whole = range(reader.first, table.stop + reader.word)
    return spliced(reader.file, [(whole, directory.ljust(len(whole), b"\0"))])


def _decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    tags = _tags_of(image)
    _check_complete(image, file)
    uncompressed = image.info["compression"] == "raw"
    photometric = tags.get(_Tag.PhotometricInterpretation)
    if uncompressed and photometric == _YCBCR and tags.get(_Tag.YCbCrSubSampling) != (1, 1):
        raise unsupported("uncompressed TIFF files with subsampled colour")
    if tags.get(_Tag.PlanarConfiguration) == _SEPARATE_PLANES:
        _prepare_planes(image, uncompressed=uncompressed)

    white, low = 2 ** _depth(tags) - 1, _low_bytes(image, file, uncompressed=uncompressed)
    picture = convert_samples(image, white=white)
    if low:
        picture = dataclasses.replace(
            picture_of_deep(both_bytes(image, low)), icc_profile=picture.icc_profile
        )
    if _Tag.ColorMap in tags and image.mode in ("P", "PA"):
        if any(level % 257 and level % 256 for level in tags[_Tag.ColorMap]):
            picture = picture.with_notices(Loss("scaled a 16-bit palette to 8 bits"))
    elif not image.mode.startswith("I;16"):
        picture = picture.with_notices(*depth_notices(white))
    elif photometric == _WHITE_IS_ZERO and picture.stored:
        stored = Deep(white - picture.stored.samples, white)
        picture = dataclasses.replace(picture, pixels=255 - picture.pixels, stored=stored)
    if _UNSPECIFIED_SAMPLE in tags.get(_Tag.ExtraSamples, ()):
        picture = picture.with_notices(Loss("dropped extra channels that are not marked as alpha"))
    return picture


def _low_bytes(image: ImageFile.ImageFile, file: BinaryIO, *, uncompressed: bool) -> Image.Image | None:
    """Of 16-bit colour, read in the other order of bytes. Compressed planes ignore that order."""
    tags = _tags_of(image)
    in_planes = tags.get(_Tag.PlanarConfiguration) == _SEPARATE_PLANES
    if image.mode not in ("RGB", "RGBA") or _depth(tags) != 16 or (in_planes and not uncompressed):
        return None
    low, other = (
        pillow_image(file, "TIFF"),
        {"L": "B", "B": "L", "N": "B" if sys.byteorder == "little" else "L"},
    )
    low.tile = [
        tile._replace(args=(tile.args[0][:-1] + other[tile.args[0][-1]], *tile.args[1:]))
        for tile in image.tile
        if isinstance(tile.args, tuple)
    ]
    return low


def _check_complete(image: ImageFile.ImageFile, file: BinaryIO) -> None:
    tags, size = _tags_of(image), file.seek(0, os.SEEK_END)
    offsets = tags.get(_Tag.StripOffsets) or tags.get(_Tag.TileOffsets, ())
    counts = tags.get(_Tag.StripByteCounts) or tags.get(_Tag.TileByteCounts, ())
    beyond_end = any(offset + count > size for offset, count in zip(offsets, counts, strict=False))
    boxes = [tile.extents for tile in image.tile if tile.extents]
    covered = sum((right - left) * (bottom - top) for left, top, right, bottom in boxes)
    if beyond_end or 0 in offsets or covered < image.width * image.height:
        raise LicjaxError(CUT_SHORT)


def _prepare_planes(image: ImageFile.ImageFile, *, uncompressed: bool) -> None:
    """Pillow reads an uncompressed plane as plain 8-bit samples, whatever the tags say."""
    tags = _tags_of(image)
    depth = _depth(tags)
    if uncompressed and set(tags.get(_Tag.ExtraSamples, ())) - {_STRAIGHT_ALPHA}:
        raise unsupported("uncompressed TIFF files with spare channels in separate planes")
    if image.mode in ("RGB", "RGBA") and depth == 16 and uncompressed:
        order = ";16L" if tags.prefix == b"II" else ";16B"
        image.tile = [
            tile._replace(args=(tile.args[0] + order, *tile.args[1:]))
            for tile in image.tile
            if isinstance(tile.args, tuple)
        ]
        return
    if len(image.getbands()) > 1:
        sound = image.mode in ("RGB", "RGBA") or (image.mode == "CMYK" and depth == 8)
    else:
        plain = depth in (1, 8) and tags.get(_Tag.PhotometricInterpretation) != _WHITE_IS_ZERO
        sound = plain or not uncompressed
    if not sound:
        raise unsupported(f"TIFF files with {depth}-bit {image.mode} samples in separate planes")


def _depth(tags: _Tags) -> int:
    return max(tags.get(_Tag.BitsPerSample, (1,)))


def _tags_of(image: ImageFile.ImageFile) -> _Tags:
    assert isinstance(image, TiffImagePlugin.TiffImageFile)
    return image.tag_v2
