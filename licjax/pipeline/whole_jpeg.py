"""Puts a JPEG file into a .lic file so that its very bytes come back, and takes it out again.

The payload holds the JPEG's skeleton, which is all but the data of its scans, and its coefficients. The file
has no fields for metadata or a profile, since the skeleton has those.
"""

import functools
import zlib

from licjax.codec.bundle import Bundle
from licjax.codec.container import Container, Reader, chunk, malformed
from licjax.codec.workers import side_by_side
from licjax.errors import LicjaxError
from licjax.images import jpeg
from licjax.images.guards import check_pixel_limit, one_line_errors
from licjax.images.picture import Original
from licjax.images.reading import digest_of
from licjax.pipeline import metadata
from licjax.pipeline.described import MOST_SKELETON_BYTES, packed_skeleton, take_skeleton
from licjax.pipeline.sample_kinds import WholeJpeg
from licjax.shipped.jpeg.coding import PlaneCoder, bands_of
from licjax.shipped.jpeg.frame import Frame, Unusual, parsing
from licjax.shipped.jpeg.huffman import scan_data
from licjax.shipped.jpeg.surroundings import Plane


class JpegCoder:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle

    @functools.cached_property
    def _coder(self) -> PlaneCoder:
        return PlaneCoder(self.bundle.model, self.bundle.params())  # type: ignore[arg-type]

    def encode(self, original: Original, shape: tuple[int, ...]) -> tuple[Container, tuple[str, ...]]:
        """Returns the file's contents, and a notice if the JPEG is stored as it is."""
        data, cause = original.jpeg, "it does not shrink"
        try:
            data = _rewritten(data) if original.is_stripped else data
            skeleton, padding, planes = _taken_apart(data)
            parts = packed_skeleton(skeleton), bytes([padding]), zlib.crc32(data).to_bytes(4)
            payload = min(data, b"".join([*parts, *map(chunk, self._coder.encode(planes))]), key=len)
        except Unusual as error:
            payload, cause = data, f"{error}" + "; any stray bytes in its scans stay" * original.is_stripped
        except OSError as error:
            raise LicjaxError(f"a temporary copy fails ({error.strerror}); give another TMPDIR") from error
        container = Container(
            fingerprint=self.bundle.fingerprint,
            height=shape[0],
            width=shape[1],
            grey=shape[2] == 1,
            sample_kind=WholeJpeg.field,
            source=metadata.source_header(original),
            deflated=payload is data,
            payload=payload,
        )
        return container, (f"stored the JPEG as it is, since {cause}",) * container.deflated

    def decode(self, container: Container) -> bytes:
        if container.deflated:
            return container.payload
        reader = Reader(container.payload)
        skeleton, padding, checksum = take_skeleton(reader), reader.take(1)[0] & 1, reader.take(4)
        try:
            with parsing():
                frame = Frame(skeleton)
                if {frame.height, frame.width} != {container.height, container.width}:
                    raise Unusual("it has another size")
                planes = frame.blank_planes()
            self._coder.decode([reader.chunk() for x in planes for _ in bands_of(len(x.blocks))], planes)
            with parsing():
                data = _joined(skeleton, _scans(frame, planes, padding))
        except Unusual:
            raise malformed("its JPEG's segments are not sound") from None
        if zlib.crc32(data).to_bytes(4) != checksum or reader.rest():
            raise malformed("its JPEG does not come back as it was")
        return data


def unread_jpeg(data: bytes, suffix: str | None, max_pixels: int) -> tuple[Original, tuple[int, ...]]:
    """Describes a JPEG whose pixels cannot be read, such as one of 12 bits, so that it can be stored."""
    with one_line_errors(None, max_pixels):
        check_pixel_limit(*(shape := jpeg.size_in(data))[:2], max_pixels)
    return Original(digest_of(data), "JPEG", ".jpg" if suffix is None else suffix, jpeg=data), shape


@parsing()
def _taken_apart(data: bytes) -> tuple[bytes, int, list[Plane]]:
    """Returns the skeleton, the bit of padding and the coefficients that give these very bytes again."""
    frame = Frame(data)
    planes, starts = frame.read_planes(data), [scan.header.stop for scan in frame.scans]
    for padding in (1, 0):
        if all(map(data.startswith, scans := _scans(frame, planes, padding), starts)):
            resumes = [0, *(start + len(scan) for start, scan in zip(starts, scans, strict=True))]
            skeleton = b"".join(data[x:y] for x, y in zip(resumes, [*starts, None], strict=True))
            if len(skeleton) <= MOST_SKELETON_BYTES and _joined(skeleton, scans) == data:
                return skeleton, padding, planes
    raise Unusual("its encoder wrote it in an unusual way")


@parsing()
def _rewritten(data: bytes) -> bytes:
    """Writes the scans anew, which drops any stray bytes in them."""
    planes, skeleton = (frame := Frame(data)).read_planes(data), [data[x] for _, x in jpeg.segments(data)]
    clean = _joined(b"".join([data[:2], *skeleton]), [scan_data(frame, x, planes, 1) for x in frame.scans])
    again = planes if clean == data else Frame(clean).read_planes(clean)
    if any((x.blocks != y.blocks).any() for x, y in zip(planes, again, strict=True)):
        raise Unusual("its Huffman codes do not allow writing it anew")
    return clean


def _scans(frame: Frame, planes: list[Plane], padding: int) -> list[bytes]:
    """Leaves the last two bytes of each to the skeleton, since encoders end a scan in many ways."""
    return side_by_side(lambda scan: scan_data(frame, scan, planes, padding)[:-2], frame.scans)


def _joined(skeleton: bytes, scans: list[bytes]) -> bytes:
    cuts = [0, *(scan.header.stop for scan in Frame(skeleton).scans), None]
    pieces = zip(cuts[:-1], cuts[1:], [*scans, b""], strict=True)
    return b"".join(part for start, stop, scan in pieces for part in (skeleton[start:stop], scan))
