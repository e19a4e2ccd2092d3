"""AVIF and HEIC, which share a container: the items and properties that their decoders do not report."""

import dataclasses
import io
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from PIL import ExifTags

from licjax.images.extras import FRAMES_DROPPED, extras_in
from licjax.images.formats import decoder_for
from licjax.images.iso_boxes import boxes
from licjax.images.metadata.findings import Findings
from licjax.images.picture import Loss, Picture
from licjax.images.profile_builder import profile_from_code_points
from licjax.images.samples import convert_samples, depth_notices
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import joined, read_range, size_of, spliced


class _Container(NamedTuple):
    without_metadata: BinaryIO
    properties: list[tuple[bytes, bytes]]
    extras: tuple[str, ...]
    is_premultiplied: bool = False


def open_avif(file: BinaryIO, findings: Findings) -> Source:
    container = _parse(file, findings)
    image = pillow_image(container.without_metadata, "AVIF")
    notices = [Loss("divided alpha out of premultiplied colours")] * container.is_premultiplied
    source = source_of(
        image, lambda: _described(convert_samples(image), container, crops=False).with_notices(*notices)
    )
    return source._replace(orientation=image.getexif().get(ExifTags.Base.Orientation, 1))


def open_heic(file: BinaryIO, findings: Findings) -> Source:
    decoder = decoder_for("HEIF")
    container = _parse(file, findings)
    images = decoder.open_heif(container.without_metadata)

    def decode() -> Picture:
        picture = _described(convert_samples(images.to_pillow()), container, crops=True)
        picture = picture.with_notices(*depth_notices(2 ** images.info["bit_depth"] - 1))
        # A gain map of ISO 21496 and its result may be listed as images.
        most = 3 if any("gain map" in extra for extra in container.extras) else 1
        return picture.with_notices(FRAMES_DROPPED) if len(images) > most else picture

    return Source(images.size[1], images.size[0], decode, is_upright=True)


def _described(picture: Picture, container: _Container, *, crops: bool) -> Picture:
    """`crops` is whether the decoder applies the crop that a file asks for."""
    for kind, content in container.properties:
        if kind == b"colr" and content.startswith(b"nclx") and not picture.icc_profile:
            primaries, transfer = struct.unpack_from(">HH", content, 4)
            profile = profile_from_code_points(primaries, transfer, grey=picture.pixels.shape[2] == 1)
            picture = dataclasses.replace(picture, icc_profile=profile)
        elif kind == b"pixi":
            picture = picture.with_notices(*depth_notices(2 ** content[5] - 1))
        elif kind == b"clap" and not crops:
            picture = picture.with_notices("kept the whole image and dropped the crop that the file asks for")
    return picture.with_notices(*container.extras)


def _parse(file: BinaryIO, findings: Findings) -> _Container:
    """The metadata's items get a type that decoders pass over, since they refuse a file for a damaged one."""
    top = dict(boxes(file))
    meta = dict(boxes(file, top.get(b"meta", range(0))[4:]))
    if b"pitm" not in meta:
        return _Container(file, [], ())
    primary = int.from_bytes(read_range(file, meta[b"pitm"][4:]))
    places, subjects = dict(_locations(file, meta)), dict(_subjects(file, meta))
    listing, edits = meta[b"iinf"], []
    for _, entry in boxes(file, listing[8 if read_range(file, listing[:1])[0] else 6 :]):
        content = read_range(file, entry)
        at = 10 if content[0] > 2 else 8
        item, kind = int.from_bytes(content[4 : at - 2]), content[at : at + 4]
        if kind == b"Exif" or (kind == b"mime" and b"application/rdf+xml" in content):
            edits.append((entry[at : at + 4], b"skip"))
            if primary in subjects.get(item, [primary]):
                data = joined(file, *places.get(item, ()))
                if item not in places:
                    findings.dropped("damaged EXIF" if kind == b"Exif" else "damaged XMP")
                elif kind == b"Exif":
                    findings.add_exif(data)
                else:
                    findings.add_xmp(findings.read("XMP", data, range(size_of(data))))
    extras = extras_in(read_range(file, listing), read_range(file, meta[b"iprp"]), *top)
    is_premultiplied = b"prem" in dict(boxes(file, meta.get(b"iref", range(0))[4:]))
    return _Container(
        spliced(file, edits), _properties(file, meta[b"iprp"], primary), extras, is_premultiplied
    )


def _locations(file: BinaryIO, meta: dict[bytes, range]) -> Iterator[tuple[int, list[range]]]:
    table, end = io.BytesIO(read_range(file, meta[b"iloc"])), size_of(file)
    version, sizes, more_sizes = struct.unpack(">B3xBB", table.read(6))

    def number(size: int) -> int:
        return struct.unpack(">Q", bytes(8 - size) + table.read(size))[0]

    for _ in range(number(4 if version > 1 else 2)):
        item, is_inline, _ = number(4 if version > 1 else 2), version and number(2) & 15, number(2)
        base = number(more_sizes >> 4) + (meta.get(b"idat", range(end, end)).start if is_inline else 0)
        index_bytes, count = more_sizes & 15 if version else 0, number(2)
        extents = [
            (number(index_bytes), number(sizes >> 4), number(sizes & 15)) for _ in range(count * bool(sizes))
        ]
        if all(base + start + size <= end for _, start, size in extents):
            yield item, [range(base + start, base + start + size) for _, start, size in extents]


def _subjects(file: BinaryIO, meta: dict[bytes, range]) -> Iterator[tuple[int, list[int]]]:
    """The items that each piece of metadata describes. A gain map has its own."""
    if references := meta.get(b"iref"):
        size = 4 if read_range(file, references[:1])[0] else 2
        for kind, entry in boxes(file, references[4:]):
            if kind == b"cdsc":
                ids = read_range(file, entry)
                targets = range(size + 2, len(ids), size)
                yield int.from_bytes(ids[:size]), [int.from_bytes(ids[at : at + size]) for at in targets]


def _properties(file: BinaryIO, within: range, wanted: int) -> list[tuple[bytes, bytes]]:
    """Alpha planes, thumbnails and gain maps are items too, and have properties of their own."""
    containers = dict(boxes(file, within))
    properties = [(kind, read_range(file, content)) for kind, content in boxes(file, containers[b"ipco"])]
    table = io.BytesIO(read_range(file, containers[b"ipma"]))
    version, flags, items = struct.unpack(">B2xBI", table.read(8))
    index_bytes = 2 if flags & 1 else 1
    for _ in range(items):
        item = int.from_bytes(table.read(4 if version else 2))
        # The top bit of an index marks the property as essential, and index 0 stands for none.
        entries = [int.from_bytes(table.read(index_bytes)) for _ in range(table.read(1)[0])]
        indices = [entry % 2 ** (8 * index_bytes - 1) for entry in entries]
        if item == wanted:
            return [properties[index - 1] for index in indices if index]
    return []
