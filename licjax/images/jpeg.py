"""Decoding JPEG so that damage shows.

libjpeg paints grey whatever a damaged file lacks, and Pillow discards its warnings.
"""

import io
import itertools
import re
from typing import BinaryIO, NamedTuple

from PIL import Image, ImageFile

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, damaged
from licjax.images.picture import Picture
from licjax.images.samples import convert_samples

_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff([\xd0-\xd7])")
_END_OF_IMAGE, _START_OF_SCAN, _RESTART_INTERVAL = 0xD9, 0xDA, 0xDD
_SEQUENTIAL_HUFFMAN_FRAMES = (0xC0, 0xC1)
# libjpeg reads up to 8 bytes ahead, and some encoders leave a few spare ones.
_SLACK_BYTES = 16
_NOTABLE_TRAILER_BYTES = 1024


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


def decode(image: ImageFile.ImageFile, file: BinaryIO) -> Picture:
    file.seek(0)
    data = file.read()
    layout = _parse(data)
    bands = len(image.getbands())
    if len({component for scan in layout.scans for component in scan.components}) < bands:
        raise LicjaxError(CUT_SHORT)
    if layout.sequential_huffman and len(layout.scans) == 1:
        picture = _decode_single_scan(data[: layout.scans[0].end])
    else:
        picture = convert_samples(image)
    if image.info.get("progressive") and not _is_fully_refined(layout.scans, bands):
        # Stopping early is legal, but with nothing after the block means, even those may be incomplete.
        if not any(scan.coefficients.start for scan in layout.scans):
            raise LicjaxError(CUT_SHORT)
        picture = picture.with_notices("the progressive JPEG lacks its last scans; it may be cut short")
    if image.format != "MPO" and len(data[layout.end :].strip(b"\0\xff")) > _NOTABLE_TRAILER_BYTES:
        picture = picture.with_notices("dropped data that follows the image, such as a video or a gain map")
    return picture


def _decode_single_scan(data: bytes) -> Picture:
    """Without the closing marker, a decoder that runs out of data reports it instead of painting grey."""
    stream = _WatchedStream(data + bytes(_SLACK_BYTES))
    image = Image.open(stream, formats=["JPEG"])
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
