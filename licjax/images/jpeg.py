"""Reads a JPEG file, and writes segments of metadata or new pixels into one."""

import hashlib
import io
import itertools
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import simplejpeg
from PIL import JpegImagePlugin

from licjax.images import exif, xmp
from licjax.images.decoding import Source, blanked, convert_samples, needed_length, pillow_image
from licjax.images.guards import Doubt, cut_short, damaged, unsupported
from licjax.images.metadata import COMMENT, Metadata, Text, as_resource, iptc_in
from licjax.images.picture import Picture, Shell
from licjax.images.profiles import adobe_rgb_profile

_MARKER = re.compile(rb"\xff([\xc0-\xcf\xd9-\xfe])")
HUFFMAN, _END, SCAN, _COM = 0xC4, 0xD9, 0xDA, 0xFE
_APP0, _APP1, _APP2, _APP13, _APP14, _APP15 = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xEF
_MOST_SEGMENTS, _ARITHMETIC = 100_000, {0xC9, 0xCA, 0xCB}
_HIERARCHICAL = {0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE}
_XMP, _PHOTOSHOP, _PADDING = b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0", b"\0\xff"
_FOR_DECODING = re.compile(rb"(?s)\xff(\xe0..JFIF\0.{7}|\xe2..ICC_PROFILE\0..|\xee..Adobe.{7}|[\xc0-\xdf])")
USUAL = (Path(__file__).parent.parent / "weights/jpeg.dictionary").read_bytes()
"""Pieces of a usual JPEG, with the Huffman tables of T.81's annex K. It is part of the .lic format."""
_MOST_BYTES, _PROFILE, _EXTENSION = 65533, b"ICC_PROFILE\0", b"http://ns.adobe.com/xmp/extension/\0"
_POINTER = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" '
    b'xmpNote:HasExtendedXMP="%b"/></rdf:RDF></x:xmpmeta>'
)


def segments(data: bytes) -> Iterator[tuple[int, slice]]:
    """Yields each marker with its segment, up to the end of the first picture. Scans lie between them."""
    end = 2
    for _ in range(_MOST_SEGMENTS):
        if not (marker := _MARKER.search(data, end)):
            raise cut_short()
        kind, start = marker[1][0], marker.end()
        end = start if kind == _END else start + max(int.from_bytes(data[start : start + 2]), 2)
        yield kind, slice(start - 2, end)
        if kind == _END:
            return
    raise damaged(f"it has over {_MOST_SEGMENTS:,} segments")


def _gaps(parts: list[tuple[int, slice]]) -> list[tuple[int, slice, slice]]:
    """Lists each marker with its segment and the stretch up to the next, which holds any scan's data."""
    return [(kind, a, slice(a.stop, b.start)) for (kind, a), (_, b) in itertools.pairwise(parts)]


def open_jpeg(data: bytes) -> Source:
    return _opened(data)[0]


def profile_in(data: bytes) -> bytes | None:
    """Returns the colour profile that the JPEG holds or names, even one for CMYK."""
    return _opened(data)[1]


def size_in(data: bytes) -> tuple[int, int, int]:
    """Returns the stored height, width and components of a JPEG of any kind."""
    frames = (data[x] for kind, x in segments(data) if kind < _END and kind not in (HUFFMAN, 0xC8, 0xCC))
    return struct.unpack_from(">HHB", next(frames), 5)


def _opened(data: bytes) -> tuple[Source, bytes | None]:
    header = [b"\xff\xd8"]
    for kind, whole in segments(data):
        if kind in _HIERARCHICAL:
            raise unsupported("hierarchical JPEG files")
        header.append(data[whole])
        if kind == SCAN:
            break
    known = [x for x in header if _FOR_DECODING.match(x)]
    coded, image = b"".join(known), pillow_image(b"".join(known), "JPEG")

    def labelled(kind: int, label: bytes) -> list[bytes]:
        known.extend(found := [x for x in header if x[1] == kind and x.startswith(label, 4)])
        return [x[4 + len(label) :] for x in found]

    packet, resources = b"".join(labelled(_APP1, _XMP)[:1]), b"".join(labelled(_APP13, _PHOTOSHOP))
    # Pieces that the main packet does not name are left over from before an edit.
    pieces = sorted(x[4 + len(_EXTENSION) :] for x in header if x.startswith(_EXTENSION, 4))
    packet = xmp.merged(packet, b"".join(x[40:] for x in pieces if x[:32] in packet))
    tags = b"".join(x[1:] for x in labelled(_APP1, exif.PREFIX[:5]))
    comments = tuple(Text(COMMENT, x) for x in labelled(_COM, b""))
    found = Metadata(tags, packet, iptc_in(resources), comments, image.info.get("dpi"))
    if image.mode == "RGB" and not image.info.get("icc_profile") and exif.names_adobe_rgb(tags):
        image.info["icc_profile"] = adobe_rgb_profile()

    def shell() -> Shell:
        parts = list(segments(data))
        tables = (slice(x.start + 4, x.stop) for kind, x in parts if kind == HUFFMAN)
        kept = blanked(data, [*_used_scans(data, parts), *tables])
        rest = blanked(kept, (x for kind, x in parts if kind < _APP0 or data[x] in known))[2:]
        return Shell(kept, bool(rest.strip(_PADDING)) or len(resources) > len(found.iptc) + 100)

    source = Source(image.height, image.width, lambda: _decode(data, coded, image), found, shell)
    return source, image.info.get("icc_profile")


def bare(data: bytes, profile: bytes | None) -> bytes:
    """Returns a JPEG with the same scans and this profile. Of all else, only the orientation stays."""
    parts, front = list(segments(data)), [b"\xff\xd8"]
    if any(re.match(rb"(?s)\xff\xe0..JFIF\0", data[x]) for _, x in parts):  # It says that they are YCbCr.
        front.append(_split(_APP0, b"JFIF\0\1\1\0\0\1\0\1\0\0"))
    if (orientation := open_jpeg(data).metadata.orientation()) > 1:
        tags = struct.pack(">4sIHHHIH6x", b"MM\0*", 8, 1, exif.Tag.Orientation, exif.SHORT, 1, orientation)
        front.append(_split(_APP1, tags, exif.PREFIX))
    profile, step = profile or b"", _MOST_BYTES - len(_PROFILE) - 2
    starts = range(0, len(profile), step)
    for index, at in enumerate(starts, 1):
        front.append(_split(_APP2, profile[at : at + step], _PROFILE + bytes([index, len(starts)])))
    adobe = (re.match(rb"(?s)\xff\xee..(Adobe.{7})", data[x]) for _, x in parts)
    ends = {gap.start: gap.stop for kind, _, gap in _gaps(parts) if kind == SCAN}
    coded = (data[x.start : ends.get(x.stop, x.stop)] for kind, x in parts if kind < _APP0)
    return b"".join([*front, *(_split(_APP14, x[1]) for x in adobe if x), *coded])


def _decode(data: bytes, header: bytes, image: Any) -> Picture:
    """Decodes with simplejpeg, which reports the missing data that libjpeg paints grey. Pillow does not."""
    parts = list(segments(data))
    scans = [(data[segment], data[gap]) for kind, segment, gap in _gaps(parts) if kind == SCAN]
    notices, first = _check_scans(scans, image), next(x for kind, x in parts if kind == SCAN)
    coded = header + data[first.stop : parts[-1][1].stop]
    try:
        pixels = simplejpeg.decode_jpeg(coded, "GRAY" if image.mode == "L" else "RGB")
        if image.mode != "CMYK":
            return Picture(pixels, icc_profile=image.info.get("icc_profile"), notices=notices)
    except ValueError as warning:
        if re.search("(?i)premature|bad (huffman|arithmetic)|instead of RST", str(warning)):
            raise
        if "before marker 0xd9" in str(warning) and not coded.endswith(b"\0\xff\xd9"):
            notices += (Doubt("the JPEG holds more data than its pixels use; check it for damage"),)
    whole = pillow_image(coded, "JPEG")
    whole.info = image.info
    return convert_samples(whole).with_notices(*notices)


def _check_scans(scans: list[tuple[bytes, bytes]], image: Any) -> tuple[str, ...]:
    """Finds the scans and restart markers that are missing, of which libjpeg says nothing definite."""
    for _, body in scans:
        if any(x[0] % 8 != index % 8 for index, x in enumerate(re.findall(rb"\xff([\xd0-\xd7])", body))):
            raise damaged("its restart markers are out of order")
    heads, is_progressive = [head for head, _ in scans], image.info.get("progressive")
    has_all_planes = len({plane for x in heads for plane in x[5:-3:2]}) >= image.layers
    if not has_all_planes or (is_progressive and not any(x[-3] for x in heads)):
        raise cut_short()
    final = (itertools.product(x[5:-3:2], range(x[-3], x[-2] + 1)) for x in heads if x[-1] % 16 == 0)
    is_coarse = is_progressive and len(set().union(*final)) < 64 * image.layers
    return (Doubt("the progressive JPEG lacks its last scans; it may be cut short"),) * bool(is_coarse)


def _used_scans(data: bytes, parts: list[tuple[int, slice]]) -> list[slice]:
    """Finds the bytes of each scan that hold pixels. libjpeg shows that only by missing them."""
    scans, coded = [gap for kind, _, gap in _gaps(parts) if kind == SCAN], bytearray(data[:2])

    def suffices(start: bytes, marker: str = "0xd9") -> bool:
        try:
            return simplejpeg.decode_jpeg(coded + start + b"\xff\xd9", min_height=1, min_width=1) is not None
        except ValueError as warning:
            return f"extraneous bytes before marker {marker}" in str(warning)

    # One try settles nearly all files. An arithmetic decoder misses nothing, as it reads zeros after the end.
    if any(kind in _ARITHMETIC for kind, _ in parts) or not suffices(data[2 : scans[-1].stop - 1], marker=""):
        return scans
    for kind, segment, gap in _gaps(parts):
        coded += data[segment] * (kind < _APP0)
        if kind == SCAN:
            end = gap.start + (needed_length(data[gap], suffices) or len(data[gap]))
            scans[scans.index(gap)] = slice(gap.start, end) if data[end : gap.stop].strip(_PADDING) else gap
            coded += data[gap.start : end]
    return scans


def refill(shell: bytes, picture: Picture) -> bytes | None:
    """Codes the picture into a shell with the source's quantisation, or returns None if it finds no room.

    Any segment may point at what follows the picture, such as a gain map. So nothing moves: the new scan
    is padded, or coarsened a little, to the length of the old one.
    """
    parts = list(segments(shell))
    scan, end = next(x.start for kind, x in parts if kind == SCAN), parts[-1][1].stop
    # Adobe's segment would be false if it said that the samples are not YCbCr.
    kept = [x for kind, x in parts if kind >= _APP0 and not re.match(rb"(?s)\xff\xee..Adobe.{6}\0", shell[x])]
    front = bytearray(shell[: max([2, *(x.stop for x in kept if x.start < scan)])])
    for _, x in parts:
        if x.stop <= len(front) and x not in kept:
            front[x] = _split(_APP15, bytes(x.stop - x.start - 4))
    gaps = (shell[gap] for *_, gap in _gaps(parts) if gap.start >= len(front))
    stray = b"".join(gap.lstrip(b"\0") for gap in gaps if gap.strip(_PADDING))  # Bytes outside any segment.
    front += b"".join(shell[x] for x in kept if x.start > scan)
    old: Any = pillow_image(b"\xff\xd8" + b"".join(shell[x] for kind, x in parts if kind < _APP0), "JPEG")
    if not old.quantization:
        return None
    options = {"subsampling": max(JpegImagePlugin.get_sampling(old), 0), "optimize": True}
    options["progressive"] = "progressive" in old.info
    for coarser in (1.04**step for step in range(16)):
        tables = [[min(round(x * coarser), 255) for x in old.quantization[y[3]]] for y in old.layer]
        tables = tables[:2] if tables[1:2] == tables[2:] else tables
        picture.to_pil().save(file := io.BytesIO(), "JPEG", qtables=tables, **options)
        new = file.getvalue()
        body = new[next(x.start for kind, x in segments(new) if kind < _APP0) : -2] + stray
        if (spare := end - 2 - len(front) - len(body) if shell[end:] else 0) >= 0:
            return b"".join([front, body, b"\xff" * spare, shell[end - 2 :]])
    return None


def options_for(metadata: Metadata, on_notice: Callable[[str], None]) -> dict[str, Any]:
    """Returns Pillow's options that write the metadata. JFIF holds a resolution in whole numbers only."""
    is_whole = all(dots == round(dots) < 2**16 for dots in metadata.dpi or ())
    tags = exif.with_dpi(metadata.exif, None if is_whole else metadata.dpi)
    if len(tags) > (room := _MOST_BYTES - len(exif.PREFIX)):
        tags = exif.compact_copy(exif.parse(tags), exif.parse(tags).main, room)
        on_notice("left out the largest EXIF tags, since JPEG holds 64 kB of them; .png holds all")
    extra = _split(_APP1, tags, exif.PREFIX) + _xmp_segments(metadata.xmp)
    extra += _split(_APP13, as_resource(metadata.iptc), _PHOTOSHOP)
    extra += b"".join(_split(_COM, text.value) for text in metadata.text if text.keyword == COMMENT)
    if any(text.keyword != COMMENT for text in metadata.text):
        on_notice("left out the text other than comments, which JPEG cannot hold; .png holds all")
    return {"extra": extra, "dpi": metadata.dpi if is_whole else None}


def _xmp_segments(packet: bytes) -> bytes:
    if len(packet) <= _MOST_BYTES - len(_XMP) - 2:
        return _split(_APP1, packet, _XMP)
    guid, step = hashlib.md5(packet, usedforsecurity=False).hexdigest().upper().encode(), 65000
    starts, label = range(0, len(packet), step), _EXTENSION + guid + len(packet).to_bytes(4)
    pieces = (_split(_APP1, packet[at : at + step], label + at.to_bytes(4)) for at in starts)
    return b"".join([_split(_APP1, _POINTER % guid, _XMP), *pieces])


def _split(kind: int, data: bytes, label: bytes = b"") -> bytes:
    step = _MOST_BYTES - len(label)
    pieces = [label + data[start : start + step] for start in range(0, len(data), step)]
    return b"".join(struct.pack(">BBH", 0xFF, kind, len(piece) + 2) + piece for piece in pieces)
