"""The metadata field of a .lic file."""

import io
import struct
import zlib

from licjax.codec import attachments
from licjax.codec.container import Reader, chunk, unknown_feature
from licjax.errors import LicjaxError
from licjax.images.metadata.findings import Findings
from licjax.images.metadata.record import MAX_METADATA_BYTES, Metadata

_EXIF, _XMP, _IPTC, _TEXT, _DPI = range(1, 6)
_PAIR = struct.Struct(">dd")


def pack(metadata: Metadata) -> bytes | None:
    items = [(_EXIF, metadata.exif), (_XMP, metadata.xmp), (_IPTC, metadata.iptc)]
    items += [(_TEXT, chunk(text.keyword) + text.value) for text in metadata.text]
    items.append((_DPI, _PAIR.pack(*metadata.dpi) if metadata.dpi else b""))
    data = b"".join(bytes([kind]) + chunk(content) for kind, content in items if content)
    return zlib.compress(data, 9) if data else None


def unpack(field: bytes | None, height: int, width: int) -> tuple[Metadata, tuple[str, ...]]:
    """The metadata and notices. It is vetted as that of any other file is, so damage costs no pixels."""
    findings, is_known = Findings(), True
    try:
        reader = Reader(attachments.inflate(field, MAX_METADATA_BYTES) if field else b"")
        while is_known and not reader.is_at_end() and not findings.notices:
            is_known = _add(findings, reader.take(1)[0], reader.chunk())
    except (LicjaxError, struct.error):
        findings.dropped("damaged metadata")
    if not is_known:
        raise unknown_feature()
    return findings.settled(1, height, width), tuple(findings.notices)


def _add(findings: Findings, kind: int, content: bytes) -> bool:
    if kind == _EXIF:
        findings.add_exif(io.BytesIO(content))
    elif kind == _XMP:
        findings.add_xmp(content)
    elif kind == _IPTC:
        findings.add_iptc(content)
    elif kind == _TEXT and findings.admit("text", 0):
        reader = Reader(content)
        findings.add_text(reader.chunk(), reader.rest())
    elif kind == _DPI:
        findings.add_dpi(_PAIR.unpack(content))
    return _EXIF <= kind <= _DPI
