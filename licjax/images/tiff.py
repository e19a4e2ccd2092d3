"""The kinds of TIFF that Pillow would misread: each is corrected or refused."""

import dataclasses
import os
from typing import BinaryIO

from PIL import ExifTags, ImageFile, TiffImagePlugin

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, unsupported
from licjax.images.picture import Loss, Picture
from licjax.images.samples import convert_samples, depth_notices

_Tag = ExifTags.Base
_Tags = TiffImagePlugin.ImageFileDirectory_v2
_WHITE_IS_ZERO, _YCBCR = 0, 6
_UNSIGNED, _FLOAT = 1, 3
_SEPARATE_PLANES = 2
_UNSPECIFIED_SAMPLE, _STRAIGHT_ALPHA = 0, 2


def check_kind(file: BinaryIO) -> None:
    """Refuses by name what Pillow would either call unidentified or open as the wrong image."""
    file.seek(0)
    header = file.read(8)
    if header.startswith(b"II+"):
        header += file.read(8)
    tags = _Tags(header)
    if tags.next >= file.seek(0, os.SEEK_END):
        raise LicjaxError(CUT_SHORT)
    file.seek(tags.next)
    tags.load(file)
    if _Tag.DNGVersion in tags or tags.get(_Tag.NewSubfileType, 0) & 1:
        raise unsupported("camera raw files, and other TIFF files that begin with a preview,")
    sample_formats = set(tags.get(_Tag.SampleFormat, ()))
    if sample_formats - {_UNSIGNED}:
        raise unsupported(f"{'floating-point' if _FLOAT in sample_formats else 'signed'} TIFF files")
    if _depth(tags) > 16:
        raise unsupported(f"{_depth(tags)}-bit TIFF files")


def stored_size(image: ImageFile.ImageFile) -> tuple[int, int]:
    """Height and width before orientation. Pillow's own size may or may not have it applied."""
    tags = _tags_of(image)
    return tags[_Tag.ImageLength], tags[_Tag.ImageWidth]


def decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    """The picture comes out upright, because Pillow turns a TIFF as it loads it."""
    tags = _tags_of(image)
    _check_complete(image, file)
    uncompressed = image.info["compression"] == "raw"
    photometric = tags.get(_Tag.PhotometricInterpretation)
    if uncompressed and photometric == _YCBCR and tags.get(_Tag.YCbCrSubSampling) != (1, 1):
        raise unsupported("uncompressed TIFF files with subsampled colour")
    if tags.get(_Tag.PlanarConfiguration) == _SEPARATE_PLANES:
        _prepare_planes(image, uncompressed=uncompressed)
    exif = image.getexif()
    for pointer in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo, ExifTags.IFD.Interop):
        # Loading would follow these, and fail on a bad one.
        exif.pop(pointer, None)

    white = 2 ** _depth(tags) - 1
    picture = convert_samples(image, white=white)
    if not image.mode.startswith("I;16"):
        picture = picture.with_notices(*depth_notices(white))
    elif photometric == _WHITE_IS_ZERO:
        picture = dataclasses.replace(picture, pixels=255 - picture.pixels)
    if _UNSPECIFIED_SAMPLE in tags.get(_Tag.ExtraSamples, ()):
        picture = picture.with_notices(Loss("dropped extra channels that are not marked as alpha"))
    return picture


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
        raise unsupported(
            "uncompressed TIFF files with premultiplied alpha or spare channels in separate planes"
        )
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
