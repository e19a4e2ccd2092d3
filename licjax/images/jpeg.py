"""Decoding JPEG so that damage shows.

libjpeg paints grey whatever a damaged file lacks, and Pillow discards its warnings.
"""

import contextlib
import io
import itertools
import re
from typing import BinaryIO, NamedTuple

from PIL import ImageFile

from licjax.errors import LicjaxError
from licjax.images.extras import FRAMES_DROPPED, extras_in
from licjax.images.formats import CUT_SHORT, damaged, unsupported
from licjax.images.metadata import exif, jpeg_segments
from licjax.images.metadata.directories import DirectoryReader
from licjax.images.metadata.findings import Findings
from licjax.images.picture import LostMetadata, Picture
from licjax.images.profile_builder import adobe_rgb_profile
from licjax.images.samples import convert_samples
from licjax.images.source import Source, pillow_image, source_of

_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff([\xd0-\xd7])")
_END_OF_IMAGE, _START_OF_SCAN, _RESTART_INTERVAL = 0xD9, 0xDA, 0xDD
_SEQUENTIAL_HUFFMAN_FRAMES = (0xC0, 0xC1)
# libjpeg reads up to 8 bytes ahead, and some encoders leave a few spare ones.
_SLACK_BYTES = 16
_NOTABLE_TRAILER_BYTES = 1024
_HIERARCHICAL_FRAMES = (0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE)
_PICTURE_LIST, _PREVIEW = 0xB002, 1


class _Scan(NamedTuple):
    components: bytes
    coefficients: range
    has_lowest_bit: bool
    end: int


class _Layout(NamedTuple):
    scans: list[_Scan]
    sequential_huffman: bool
    end: int


class _WatchedStream(io.BytesIO):
    """Ends a read at `mark`, so that the position shows whether the decoder needed what follows it."""

    mark = 0

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and 0 < self.mark - self.tell() < size:
            size = self.mark - self.tell()
        return super().read(size)


def open_source(file: BinaryIO, findings: Findings) -> Source:
    file, picture_list = jpeg_segments.take_out(file, findings)
    image = pillow_image(file, "JPEG")
    if image.mode == "RGB" and not image.info.get("icc_profile") and exif.names_adobe_rgb(findings.exif):
        image.info["icc_profile"] = adobe_rgb_profile()
    further, xmp = _further_pictures(picture_list), findings.xmp
    return source_of(image, lambda: _decode(image, file, further, xmp))


def _further_pictures(picture_list: BinaryIO) -> list[int]:
    """The class of each, by the Multi-Picture Format."""
    with contextlib.suppress(ValueError, KeyError):
        reader = DirectoryReader(picture_list)
        entries = reader.fields(reader.first)[_PICTURE_LIST].content
        return [reader.integer(range(start, start + 4)) >> 16 & 0xFF for start in entries[16::16]]
    return []


def _beside(trailer: bytes, further: list[int], xmp: bytes) -> tuple[str, ...]:
    """An editor may have dropped the trailer and left its description."""
    extras = extras_in(xmp, trailer)
    is_notable = len(trailer.strip(b"\0\xff")) > (0 if further or extras else _NOTABLE_TRAILER_BYTES)
    if extras and (is_notable or b"GDepth:Data" in xmp):
        return extras
    if is_notable and not further:
        return (LostMetadata("dropped unknown data that follows the image"),)
    return (FRAMES_DROPPED,) if is_notable and set(further) != {_PREVIEW} else ()


def _decode(image: ImageFile.ImageFile, file: BinaryIO, further: list[int], xmp: bytes) -> Picture:
    file.seek(0)
    data = file.read()
    layout = _parse(data)
    bands = len(image.getbands())
    if len({component for scan in layout.scans for component in scan.components}) < bands:
        raise LicjaxError(CUT_SHORT)
    if layout.sequential_huffman and len(layout.scans) == 1:
        picture = _decode_single_scan(data[: layout.scans[0].end], image.info.get("icc_profile"))
    else:
        picture = convert_samples(image)
    if image.info.get("progressive") and not _is_fully_refined(layout.scans, bands):
        # Stopping early is legal, but with nothing after the block means, even those may be incomplete.
        if not any(scan.coefficients.start for scan in layout.scans):
            raise LicjaxError(CUT_SHORT)
        picture = picture.with_notices("the progressive JPEG lacks its last scans; it may be cut short")
    return picture.with_notices(*_beside(data[layout.end :], further, xmp))


def _decode_single_scan(data: bytes, profile: bytes | None) -> Picture:
    """Without the closing marker, a decoder that runs out of data reports it instead of painting grey."""
    stream = _WatchedStream(data + bytes(_SLACK_BYTES))
    image = pillow_image(stream, "JPEG")
    image.info["icc_profile"] = profile
    stream.mark = len(data.rstrip(b"\0\xff")) - _SLACK_BYTES
    picture = convert_samples(image)
    if stream.tell() <= stream.mark:
        return picture.with_notices("the JPEG holds more data than its pixels use; check it for damage")
    return picture


def _parse(data: bytes) -> _Layout:
    scans: list[_Scan] = []
    sequential_huffman = restarts_allowed = False
    position = 2
    while marker := _MARKER.search(data, position):
        kind, start = marker[0][1], marker.end()
        if kind == _END_OF_IMAGE:
            return _Layout(scans, sequential_huffman, start)
        position = start + int.from_bytes(data[start : start + 2])
        content = data[start + 2 : position]
        if kind in _SEQUENTIAL_HUFFMAN_FRAMES:
            sequential_huffman = True
        elif kind in _HIERARCHICAL_FRAMES:
            raise unsupported("hierarchical JPEG files")
        elif kind == _RESTART_INTERVAL:
            restarts_allowed = any(content)
        elif kind == _START_OF_SCAN and (following := _MARKER.search(data, position)):
            restarts = _RESTART.findall(data, position, following.start())
            in_order = all(found[0] % 8 == index % 8 for index, found in enumerate(restarts))
            if restarts and not (restarts_allowed and in_order):
                raise damaged("its restart markers are out of order")
            first, last, bits = content[-3:]
            position = following.start()
            scans.append(_Scan(content[1:-3:2], range(first, last + 1), bits % 16 == 0, position))
    raise LicjaxError(CUT_SHORT)


def _is_fully_refined(scans: list[_Scan], bands: int) -> bool:
    final = (itertools.product(scan.components, scan.coefficients) for scan in scans if scan.has_lowest_bit)
    return len(set().union(*final)) >= 64 * bands
