"""Metadata in the segments of a JPEG."""

import collections
import hashlib
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

from licjax.images.metadata import exif, iptc, xmp
from licjax.images.metadata.findings import CREDENTIALS, Findings
from licjax.images.metadata.record import COMMENT, Metadata
from licjax.images.splicing import joined, read_range, size_of, spliced

_APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _APP15, _COM = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xEF, 0xFE
_START_OF_SCAN = 0xDA
_XMP, _EXTENSION = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP, _PICTURES = b"Photoshop 3.0\0", b"MPF\0"
_LABELS = {
    _APP1: (exif.PREFIX[:5], _XMP, _EXTENSION),
    _APP2: (_PICTURES,),
    _APP13: (_PHOTOSHOP,),
    _COM: (b"",),
}
_GUID_BYTES, _PLACE_BYTES = 32, 8
_MOST_BYTES = 65533
_POINTER = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" '
    b'xmpNote:HasExtendedXMP="%b"/></rdf:RDF></x:xmpmeta>'
)


def take_out(file: BinaryIO, findings: Findings) -> tuple[BinaryIO, BinaryIO]:
    """The file with only what decoding needs, and its list of further pictures, which may be empty."""
    found, edits = collections.defaultdict(list), []
    for kind, content in _segments(file):
        start = read_range(file, content[:64])
        if kind == _APP0 and start.startswith(b"JFIF\0") and len(start) >= 12:
            unit, across, down = struct.unpack_from(">BHH", start, 7)
            findings.add_density(across, down, {1: 1.0, 2: 2.54}.get(unit))
        elif kind == _APP11 and b"c2pa" in start:
            findings.dropped(CREDENTIALS)
        is_needed = start.startswith((b"JFIF\0", b"ICC_PROFILE\0", b"Adobe")) and kind in (
            _APP0,
            _APP2,
            _APP14,
        )
        if (kind == _COM or _APP0 <= kind <= _APP15) and not (is_needed and len(start) >= 12):
            edits.append((range(content.start - 4, content.stop), b""))
            for label in filter(start.startswith, _LABELS.get(kind, ())):
                found[label].append(content[len(label) :])
    findings.add_exif(joined(file, *(part[1:] for part in found[exif.PREFIX[:5]])))
    for part in found[_XMP][:1]:
        findings.add_xmp(findings.read("XMP", file, part))
    _add_extension(file, found[_EXTENSION], findings)
    resources = joined(file, *found[_PHOTOSHOP])
    if data_sets := iptc.find_resource(resources):
        findings.add_iptc(findings.read("IPTC", resources, data_sets))
    for part in found[b""]:
        findings.add_text(COMMENT, findings.read("text", file, part))
    return spliced(file, edits), joined(file, *found[_PICTURES][:1])


def _segments(file: BinaryIO) -> Iterator[tuple[int, range]]:
    """Those before the first scan. Like libjpeg, this skips stray bytes between them."""
    position, end = 2, size_of(file)
    while len(head := read_range(file, range(position, position + 4))) == 4:
        if head[0] != 0xFF or head[1] == 0xFF or head[1] < 0xC0 or 0xD0 <= head[1] < _START_OF_SCAN:
            position += 1
            continue
        start, position = position + 4, position + 2 + max(int.from_bytes(head[2:]), 2)
        if head[1] == _START_OF_SCAN or position > end:
            return
        yield head[1], range(start, position)


def _add_extension(file: BinaryIO, parts: list[range], findings: Findings) -> None:
    """Pieces that the main packet does not name are left over from before an edit."""
    heads = [(read_range(file, part[: _GUID_BYTES + _PLACE_BYTES]), part) for part in parts]
    named = sorted((x for x in heads if x[0][:_GUID_BYTES] in findings.xmp), key=lambda x: x[0])
    extension = joined(file, *(part[len(head) :] for head, part in named))
    if named and size_of(extension) != int.from_bytes(named[0][0][_GUID_BYTES:-4]):
        findings.dropped("damaged XMP")
    elif named:
        findings.xmp = xmp.merged(findings.xmp, findings.read("XMP", extension, range(size_of(extension))))


def segments_of(metadata: Metadata, on_notice: Callable[[str], None]) -> bytes:
    """All but the resolution in the JFIF segment, which holds whole numbers only."""
    tags, segments = metadata.exif, []
    if metadata.dpi and not fits_jfif(metadata.dpi):
        tags = exif.with_dpi(tags, metadata.dpi).pack()
    if len(tags) > _MOST_BYTES - len(exif.PREFIX):
        tags = exif.shortened(tags, _MOST_BYTES - len(exif.PREFIX))
        on_notice("left out the largest EXIF tags, since JPEG holds 64 kB of them; .png holds all")
    segments += _split(_APP1, exif.PREFIX, tags)
    packet = metadata.xmp
    if len(packet) <= _MOST_BYTES - len(_XMP) - 2:
        segments += _split(_APP1, _XMP, packet)
    else:
        guid = hashlib.md5(packet, usedforsecurity=False).hexdigest().upper().encode()
        segments += _split(_APP1, _XMP, _POINTER % guid)
        step = _MOST_BYTES - len(_EXTENSION) - _GUID_BYTES - _PLACE_BYTES
        for at in range(0, len(packet), step):
            segments += _split(
                _APP1, _EXTENSION + guid + struct.pack(">II", len(packet), at), packet[at : at + step]
            )
    segments += _split(_APP13, _PHOTOSHOP, metadata.iptc and iptc.as_resource(metadata.iptc))
    for text in metadata.text:
        if text.keyword == COMMENT:
            segments += _split(_COM, b"", text.value)
        else:
            on_notice("left out the text other than comments, which JPEG cannot hold; .png holds all")
    return b"".join(segments)


def fits_jfif(dpi: tuple[float, float]) -> bool:
    return all(dots == round(dots) < 2**16 for dots in dpi)


def _split(kind: int, label: bytes, data: bytes) -> list[bytes]:
    step = _MOST_BYTES - len(label)
    pieces = [label + data[start : start + step] for start in range(0, len(data), step)]
    return [struct.pack(">BBH", 0xFF, kind, len(piece) + 2) + piece for piece in pieces]
