"""Turns a JPEG file into a payload and back: its coefficients, and its skeleton of all but the scans."""

import contextlib
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from licjax.codec.container import Reader, chunk, malformed
from licjax.codec.workers import side_by_side
from licjax.shipped.jpeg.coding import PlaneCoder, bands_of
from licjax.shipped.jpeg.frame import Frame, Unusual
from licjax.shipped.jpeg.huffman import scan_data
from licjax.shipped.jpeg.surroundings import Plane

_MOST_SKELETON_BYTES = 256 << 20
_USUAL = (Path(__file__).parents[2] / "weights/jpeg.dictionary").read_bytes()
"""zlib's dictionary: JFIF's segment, and the Huffman tables of T.81's annex K. It is part of the format."""


def pack(data: bytes, coder: PlaneCoder) -> bytes:
    """Returns the payload, or raises `Unusual` unless its skeleton and coefficients give these very bytes."""
    with _parsing():
        frame = Frame(data)
        planes = frame.read_planes(data)
        for padding in (1, 0):
            scans = _scans(frame, planes, padding)
            starts = [scan.header.stop for scan in frame.scans]
            resumes = [0, *(start + len(scan) for start, scan in zip(starts, scans, strict=True))]
            skeleton = b"".join(
                data[start:stop] for start, stop in zip(resumes, [*starts, None], strict=True)
            )
            if all(map(data.startswith, scans, starts)) and _joined(skeleton, Frame(skeleton), scans) == data:
                break
        else:
            raise Unusual("its encoder wrote its coefficients in an unusual way")
    if len(skeleton) > _MOST_SKELETON_BYTES:
        raise Unusual("it holds over 256 MB besides its picture")
    packer = zlib.compressobj(9, wbits=-15, zdict=_USUAL)
    parts = [packer.compress(skeleton) + packer.flush(), *coder.encode(planes)]
    return b"".join([zlib.crc32(data).to_bytes(4), bytes([padding]), *map(chunk, parts)])


def unpack(payload: bytes, coder: PlaneCoder, sides: Sequence[int]) -> bytes:
    """Returns the JPEG, which must have these two sides in either order."""
    checksum, padding, skeleton, reader = _opened(payload)
    try:
        with _parsing():
            frame = Frame(skeleton)
            if sorted(sides) != sorted((frame.height, frame.width)):
                raise Unusual("it has another size")
            planes = frame.blank_planes()
        coder.decode([reader.chunk() for plane in planes for _ in bands_of(len(plane.blocks))], planes)
        with _parsing():
            data = _joined(skeleton, frame, _scans(frame, planes, padding))
    except Unusual:
        raise malformed("its JPEG's segments are not sound") from None
    if zlib.crc32(data).to_bytes(4) != checksum or reader.rest():
        raise malformed("its JPEG does not come back as it was")
    return data


def skeleton_of(payload: bytes) -> bytes:
    return _opened(payload)[2]


def _opened(payload: bytes) -> tuple[bytes, int, bytes, Reader]:
    """Returns the JPEG's checksum, its bit of padding, its skeleton, and a reader of the streams."""
    reader, unpacker = Reader(payload), zlib.decompressobj(-15, _USUAL)
    checksum, padding, packed = reader.take(4), reader.take(1)[0] & 1, reader.chunk()
    with contextlib.suppress(zlib.error):
        skeleton = unpacker.decompress(packed, _MOST_SKELETON_BYTES + 1)
    if not unpacker.eof:
        raise malformed("its JPEG's segments do not unpack")
    return checksum, padding, skeleton, reader


def _scans(frame: Frame, planes: Sequence[Plane], padding: int) -> list[bytes]:
    return side_by_side(lambda scan: scan_data(frame, scan, planes, padding), frame.scans)


def _joined(skeleton: bytes, frame: Frame, scans: list[bytes]) -> bytes:
    cuts = [0, *(scan.header.stop for scan in frame.scans), None]
    pieces = zip(cuts[:-1], cuts[1:], [*scans, b""], strict=True)
    return b"".join(part for start, stop, scan in pieces for part in (skeleton[start:stop], scan))


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    """Segments that contradict each other show as a missing key, a wrong shape or the like."""
    try:
        yield
    except (ValueError, LookupError, ArithmeticError, struct.error) as error:
        raise Unusual("its segments are unusual") from error
