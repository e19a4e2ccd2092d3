"""Reads AVIF and HEIC files, which share a container of items whose places their decoders do not report."""

import importlib
import io
import struct
from collections.abc import Iterator

from licjax.images.decoding import Source, blanked, convert_samples, depth_notice, first_frame, pillow_image
from licjax.images.guards import FRAMES_DROPPED, PREMULTIPLIED
from licjax.images.metadata import Metadata
from licjax.images.picture import Picture, Shell
from licjax.images.profiles import profile_from_code_points

_UNCROPPED = "kept the whole image and dropped the crop that the file asks for"
_ALPHA = (b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1")
_OF_THE_PICTURE = {
    *b"ftyp meta mdat free skip hdlr dinf pitm iinf iref iprp idat iloc dimg cdsc auxl prem".split(),
    *b"ispe pixi colr av1C hvcC auxC irot imir clap pasp".split(),
}
"""The boxes that only say how to decode the picture. Any other is a further part."""


def boxes(data: bytes, start: int = 0, stop: int | None = None) -> Iterator[tuple[bytes, slice]]:
    """Yields the type and the content's place of each box. Stray bytes at the end have an empty type."""
    stop = len(data) if stop is None else stop
    while start + 8 <= stop and any(data[start : start + 8]):
        (size, kind), header = struct.unpack_from(">I4s", data, start), 8
        if size == 1:
            size, header = int.from_bytes(data[start + 8 : start + 16]), 16
        end = min(start + size, stop) if size >= header else stop
        yield kind, slice(start + header, end)
        start = end
    if any(data[start:stop]):
        yield b"", slice(start, stop)


def open_avif(data: bytes) -> Source:
    hidden, metadata, properties, shell = _parse(data)
    image, colour = pillow_image(hidden, "AVIF"), properties.get(b"colr", b"")
    depth, is_cropped = properties.get(b"pixi", bytes(6))[5], b"clap" in properties
    notices = depth_notice(2**depth - 1), b"prem" in properties and PREMULTIPLIED, is_cropped and _UNCROPPED
    codes = struct.unpack_from(">HH", colour, 4) if colour.startswith(b"nclx") else ()

    def decode() -> Picture:
        return _in_colours(first_frame(image), *codes).with_notices(*notices)

    shell = Shell() if image.is_animated else Shell(shell.data, shell.has_more or is_cropped)
    orientation = image.getexif().get(274, 1)  # Pillow states the boxes that turn and mirror as this tag.
    return Source(image.height, image.width, decode, metadata, lambda: shell, orientation)


def open_heif(data: bytes) -> Source:
    hidden, metadata, _, shell = _parse(data)
    images = importlib.import_module("pillow_heif").open_heif(io.BytesIO(hidden))
    colour = images.info.get("nclx_profile", {})
    codes = [colour.get(name, 2) for name in ("color_primaries", "transfer_characteristics")]
    # A gain map of ISO 21496 and its result may be listed as images.
    frames = len(images) > (3 if b"\0\0tmap" in hidden else 1) and FRAMES_DROPPED

    def decode() -> Picture:
        picture = _in_colours(convert_samples(images.to_pillow()), *codes)
        return picture.with_notices(depth_notice(2 ** images.info["bit_depth"] - 1), frames)

    return Source(images.size[1], images.size[0], decode, metadata, lambda: shell, is_upright=True)


def _in_colours(picture: Picture, primaries: int = 2, curve: int = 2) -> Picture:
    grey = picture.pixels.shape[2] == 1
    return picture.with_profile(picture.icc_profile or profile_from_code_points(primaries, curve, grey=grey))


def _parse(data: bytes) -> tuple[bytes, Metadata, dict[bytes, bytes], Shell]:
    """Returns the file for decoding, its metadata, the main picture's properties by type, and the shell.

    Decoders would refuse a file for damaged EXIF or an appended clip, so those are hidden from them.
    """
    top, hidden, found = list(boxes(data)), bytearray(data), dict[bytes, bytes]()
    within = dict(reversed(top)).get(b"meta", slice(0, 0))
    meta = dict(boxes(data, within.start + 4, within.stop))
    if b"pitm" not in meta:
        return data[:], Metadata(), {}, Shell()
    main, places = int.from_bytes(data[meta[b"pitm"]][4:]), _places(data, meta)
    links, listed = list(_links(data[meta.get(b"iref", slice(0))])), data[meta[b"iprp"]]
    listed = listed[dict(boxes(listed))[b"ipco"]]
    properties = {x: b"" for x, *_ in links} | {kind: listed[x] for kind, x in reversed(list(boxes(listed)))}
    planes = [item for kind, item, _ in links if kind == b"auxl"]
    coded = [main, *planes * (len(planes) == 1 and properties.get(b"auxC", b"")[4:].startswith(_ALPHA))]
    coded += [tile for kind, item, tile in links if kind == b"dimg" and item in coded]
    described, listing = list[slice](), meta[b"iinf"]
    for _, entry in boxes(data, listing.start + (8 if data[listing.start] else 6), listing.stop):
        at = entry.start + (10 if data[entry.start] > 2 else 8)
        item, kind = int.from_bytes(data[entry.start + 4 : at - 2]), data[at : at + 4]
        if kind == b"Exif" or (kind == b"mime" and b"application/rdf+xml" in data[entry]):
            hidden[at : at + 4], subjects = b"skip", [y for *x, y in links if x == [b"cdsc", item]]
            if kind not in found and main in (subjects or [main]):  # A gain map has metadata of its own.
                found[kind] = b"".join(data[x] for x in places.get(item, ()))
                described += places.get(item, ())
    kept = blanked(data, (x for item in coded for x in places.get(item, ())))
    rest = blanked(kept, [top[0][1], within, *described])
    metadata = Metadata(found.get(b"Exif", b""), found.get(b"mime", b""))
    del hidden[next((x.start - 8 for kind, x in top[1:] if kind == b"ftyp"), len(data)) :]  # A clip.
    unknown = {*dict(top), *meta, *properties} - _OF_THE_PICTURE
    has_more = bool(unknown) or any(rest[x].strip(b"\0") for _, x in top)
    return bytes(hidden), metadata, properties, Shell(kept, has_more)


def _places(data: bytes, meta: dict[bytes, slice]) -> dict[int, list[slice]]:
    """Reads the `iloc` box, which says where the bytes of each item lie."""
    table, found = io.BytesIO(data[meta[b"iloc"]]), {}
    version, sizes, more_sizes = struct.unpack(">B3xBB", table.read(6))

    def number(size: int) -> int:
        return struct.unpack(">Q", bytes(8 - size) + table.read(size))[0]

    for _ in range(number(4 if version > 1 else 2)):
        item, is_inline, _ = number(4 if version > 1 else 2), version and number(2) & 15, number(2)
        base = number(more_sizes >> 4) + (meta.get(b"idat", slice(len(data), 0)).start if is_inline else 0)
        fields = (more_sizes & 15 if version else 0, sizes >> 4, sizes & 15)
        extents = [[number(size) for size in fields] for _ in range(number(2) * bool(sizes))]
        found[item] = [slice(base + start, base + start + size) for _, start, size in extents]
    return found


def _links(references: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Yields each reference's kind, the item that makes it, and the item that it points at."""
    for kind, entry in boxes(references, 4):
        size, ids = 4 if references[0] else 2, references[entry]
        for at in range(size + 2, len(ids), size):
            yield kind, int.from_bytes(ids[:size]), int.from_bytes(ids[at : at + size])
