"""Packs what came with a picture into the fields of a .lic file: its profile, metadata and source."""

import lzma
import os
import re
import struct
import zlib

from licjax.codec.container import Container, Reader, chunk, malformed, unknown_feature, varint
from licjax.errors import LicjaxError
from licjax.images.formats import FORMATS
from licjax.images.metadata import Metadata, Text
from licjax.images.picture import Original, Picture, Shell
from licjax.images.reading import DIGEST_BYTES
from licjax.pipeline import deflate

_EXIF, _XMP, _IPTC, _TEXT, _DPI = _KINDS = range(1, 6)
_PAIR = struct.Struct(">dd")
_ORIENTATION, _HAS_MORE, _STRIPPED = 15, 16, 32
_MOST_PROFILE_BYTES, _MOST_ITEM_BYTES, _MOST_SHELL_BYTES = 16 << 20, 16 << 20, 4 << 30
# The shell repeats the items. Unlike zlib, LZMA looks far enough back to store them only once.
_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 2, "dict_size": _MOST_ITEM_BYTES}]


def pack_profile(profile: bytes | None) -> bytes | None:
    if profile and len(profile) > _MOST_PROFILE_BYTES:
        raise LicjaxError("the colour profile is larger than 16 MB; convert to sRGB first")
    return zlib.compress(profile, 9) if profile else None


def profile_of(container: Container) -> bytes | None:
    packed = container.icc_profile
    return None if packed is None else deflate.inflate(packed, _MOST_PROFILE_BYTES)


def pack(picture: Picture) -> tuple[bytes | None, bytes | None]:
    """Returns the metadata field and the source field. A file has at most one of them."""
    items = _items(picture.metadata)
    if picture.original is None:
        return zlib.compress(items, 9) if items else None, None
    shell, header = picture.original.shell, source_header(picture.original)
    if len(shell.data) > _MOST_SHELL_BYTES:
        raise LicjaxError("no more than 4 GB of a source can be kept; give --strip")
    if not items and not shell.data:
        return None, header
    pieces = [*re.split(rb"(\0{256,})", shell.data), b""]
    runs = (chunk(kept) + varint(len(zeros)) for kept, zeros in zip(pieces[::2], pieces[1::2], strict=True))
    return None, header + lzma.compress(b"".join([chunk(items), *runs]), lzma.FORMAT_RAW, filters=_LZMA)


def source_header(original: Original) -> bytes:
    """Returns the start of the source field, which is a whole field too."""
    digest, name, suffix, shell, is_stripped, _ = original
    state = shell.orientation + _HAS_MORE * shell.has_more + _STRIPPED * is_stripped
    return digest + chunk(name.encode()) + chunk(os.fsencode(suffix)) + bytes([state])


def original_of(container: Container) -> Original | None:
    """Reads what a file says of its source, without the bytes of the shell."""
    return None if container.source is None else _header(Reader(container.source))


def metadata_of(container: Container) -> tuple[Metadata, tuple[str, ...]]:
    """Reads the metadata, from whichever field has it. Damage to it gives a notice, and costs no pixels."""
    found, texts, notices = dict[int, bytes](), [], tuple[str, ...]()
    try:
        if container.source is None:
            items = deflate.inflate(container.metadata, _MOST_ITEM_BYTES) if container.metadata else b""
        else:
            items = _unpacked(container.source, _MOST_ITEM_BYTES + 8).chunk()
        reader = Reader(items)
        while not reader.is_at_end() and found.keys() <= {*_KINDS}:
            kind, content = reader.take(1)[0], reader.chunk()
            found.setdefault(kind, content)
            if kind == _TEXT:
                texts.append(Text((text := Reader(content)).chunk(), text.rest()))
    except LicjaxError:
        notices = ("dropped damaged metadata",)
    if found.keys() - _KINDS:
        raise unknown_feature()
    tags, packet, iptc, _, dpi = (found.get(kind, b"") for kind in _KINDS)
    stored = Metadata(tags, b"", iptc, tuple(texts), _PAIR.unpack(dpi) if len(dpi) == _PAIR.size else None)
    # Writers rely on sound EXIF, text and resolution. XMP they only copy.
    return stored.upright(1, container.height, container.width)._replace(xmp=packet), notices


def whole_original_of(container: Container) -> Original | None:
    """Reads a file's source with the bytes of the shell, which may be far more than the picture's."""
    if container.source is None:
        return None
    reader, data = _unpacked(container.source, _MOST_ITEM_BYTES + _MOST_SHELL_BYTES), bytearray()
    reader.chunk()
    while not reader.is_at_end():
        kept, zeros = reader.chunk(), reader.varint()
        if len(data) + zeros > _MOST_SHELL_BYTES:
            raise malformed("what it keeps of its source is too large")
        data += kept + bytes(zeros)
    original = _header(Reader(container.source))
    return original._replace(shell=original.shell._replace(data=bytes(data)))


def _items(metadata: Metadata) -> bytes:
    items = [(_EXIF, metadata.exif), (_XMP, metadata.xmp), (_IPTC, metadata.iptc)]
    items += [(_TEXT, chunk(text.keyword) + text.value) for text in metadata.text]
    items.append((_DPI, _PAIR.pack(*metadata.dpi) if metadata.dpi else b""))
    return b"".join(bytes([kind]) + chunk(content) for kind, content in items if content)


def _header(reader: Reader) -> Original:
    digest, name, suffix = reader.take(DIGEST_BYTES), reader.chunk().decode("latin-1"), reader.chunk()
    state = reader.take(1)[0]
    if name not in FORMATS or state & _ORIENTATION > 8 or state >= 2 * _STRIPPED:
        raise unknown_feature()
    # The suffix becomes part of a path, and must not lead out of the output's folder.
    suffix = suffix if re.fullmatch(rb"\.[^./\\\0]+", suffix) else b""
    shell = Shell(b"", bool(state & _HAS_MORE), state & _ORIENTATION)
    return Original(digest, name, os.fsdecode(suffix), shell, bool(state & _STRIPPED))


def _unpacked(field: bytes, limit: int) -> Reader:
    """Unpacks the first `limit` bytes of what follows the source field's header."""
    _header(reader := Reader(field))
    unpacker, packed = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA), reader.rest()
    try:
        data = unpacker.decompress(packed, limit) if packed else chunk(b"")
    except lzma.LZMAError:
        data = b""
    if packed and not unpacker.eof and len(data) < limit:
        raise malformed("what it keeps of its source does not unpack")
    return Reader(data)
