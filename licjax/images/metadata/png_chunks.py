"""Metadata in the chunks of a PNG."""

import functools
import re
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from licjax.images.metadata import iptc
from licjax.images.metadata.findings import XMP_KEYWORD, Findings
from licjax.images.metadata.record import Metadata, Text
from licjax.images.splicing import joined, read_range

KINDS = {b"eXIf": "EXIF", b"pHYs": "resolution", b"tEXt": "text", b"zTXt": "text", b"iTXt": "text"}
_HEADS = {
    b"tEXt": rb"([^\0]*)\0()()",
    b"zTXt": rb"([^\0]*)\0(\0)()",
    b"iTXt": rb"(?s)([^\0]*)\0(?:\0.|(\x01)\0)([^\0]*\0[^\0]*)\0",
}
_PIECE_BYTES = 1 << 16


def is_sound(file: BinaryIO, kind: bytes, content: range) -> bool:
    checksum = zlib.crc32(kind)
    for at in range(0, len(content), _PIECE_BYTES):
        checksum = zlib.crc32(read_range(file, content[at : at + _PIECE_BYTES]), checksum)
    return read_range(file, range(content.stop, content.stop + 4)) == checksum.to_bytes(4)


def read_chunk(file: BinaryIO, kind: bytes, content: range, findings: Findings) -> None:
    start = read_range(file, content[:1024])
    name = "XMP" if start.startswith(XMP_KEYWORD) else KINDS[kind]
    if not is_sound(file, kind, content):
        findings.dropped(f"damaged {name}")
    elif kind == b"eXIf":
        findings.add_exif(joined(file, content))
    elif kind == b"pHYs" and len(start) == 9:
        across, down, in_metres = struct.unpack(">IIB", start)
        findings.add_density(across, down, 0.0254 if in_metres else None)
    elif kind in _HEADS and (head := re.match(_HEADS[kind], start)):
        (keyword, is_packed, language), rest = head.groups(), content[head.end() :]
        if is_packed:
            value = findings.unpack(name, functools.partial(_inflated, file, rest))
        else:
            value = findings.read(name, file, rest)
        findings.admit(name, head.end())
        if keyword == b"exif":
            return findings.add_exif(joined(file, value))
        # Many programs write UTF-8 where Latin-1 is prescribed, so the bytes are kept as they are.
        findings.add_text(keyword + b"\0" + language if language.strip(b"\0") else keyword, value)
    else:
        findings.dropped(f"damaged {name}")


def _inflated(file: BinaryIO, content: range) -> Iterator[bytes]:
    inflater, packed = zlib.decompressobj(), joined(file, content)
    while not inflater.eof:
        data = inflater.unconsumed_tail or packed.read(_PIECE_BYTES)
        try:
            piece = inflater.decompress(data, _PIECE_BYTES)
        except zlib.error as error:
            raise ValueError(error) from None
        if not piece and not data:
            raise ValueError("cut short")
        yield piece


def text_chunks_of(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    if metadata.xmp:
        yield b"iTXt", XMP_KEYWORD + bytes(5) + metadata.xmp
    if metadata.iptc:
        resource = iptc.as_resource(metadata.iptc)
        profile = b"\nIPTC profile\n%8d\n%b\n" % (len(resource), resource.hex("\n", -36).encode())
        yield b"zTXt", b"Raw profile type iptc\0\0" + zlib.compress(profile)
    for text in metadata.text:
        name, _, language = text.keyword.partition(b"\0")
        value = Text(name, text.value.replace(b"\0", b""))
        if language or not (value.value.isascii() or value.decoded().encode() != value.value):
            yield b"iTXt", b"%b\0\0\0%b\0%b" % (name, language or b"\0", value.decoded().encode())
        else:
            yield b"tEXt", name + b"\0" + value.value
