"""Reads a PNG file, and writes one with chunks of metadata or with those of its source."""

import contextlib
import dataclasses
import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs
from PIL import PngImagePlugin

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT, unsupported
from licjax.images.metadata.record import MAX_KIND_BYTES, Metadata, as_resource
from licjax.images.picture import FRAMES_DROPPED, Picture, Shell
from licjax.images.profile_builder import png_chunks_of, profile_from_code_points, profile_in
from licjax.images.profiles import DAMAGED_PROFILE
from licjax.images.samples import convert_samples, depth_notices, picture_of
from licjax.images.source import Source, pillow_image
from licjax.images.stored import Deep, Indexed

_SIGNATURE, _PALETTE = b"\x89PNG\r\n\x1a\n", 3
_SAMPLES = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_FRAMES_AND_OFFSETS = (b"acTL", b"fcTL", b"fdAT", b"iDOT")
_OF_ONE_DEPTH = (b"sBIT", b"bKGD", b"hIST")
_COLOURS = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP")
_METADATA = (b"tEXt", b"zTXt", b"iTXt", b"eXIf", b"pHYs")


def _chunks(data: bytes) -> Iterator[tuple[bytes, slice]]:
    kind, end = b"", len(_SIGNATURE)
    while kind != b"IEND" and end + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, end)
        if (end := end + length + 12) <= len(data):
            yield kind, slice(end - length - 12, end)


def _chunk(kind: bytes, content: bytes) -> bytes:
    return len(content).to_bytes(4) + kind + content + zlib.crc32(kind + content).to_bytes(4)


def open_source(data: bytes) -> Source:
    parts = list(_chunks(data))
    if b"IDAT" not in dict(parts):
        raise LicjaxError(CUT_SHORT)
    (info, faults), (width, height, depth, colour_type) = _info(data), struct.unpack_from(">IIBB", data, 16)
    if max(height, width) > 10**6:
        raise unsupported("PNG files with a side of over a million pixels")

    def decode() -> Picture:
        bare = b"".join([_SIGNATURE, *(data[x] for kind, x in parts if kind in _SAMPLES)])
        samples = imagecodecs.png_decode(bare)  # Pillow skips checksums, and leaves missing rows black.
        if colour_type == _PALETTE or depth == 1:
            picture = convert_samples(pillow_image(bare, "PNG"))
        else:
            picture = picture_of(samples, 65535 if depth == 16 else 255)
            picture = picture.with_notices(*depth_notices(2**depth - 1))
        picture = picture.with_notices(*[FRAMES_DROPPED] * (b"fdAT" in dict(parts)))
        grey, is_sound = picture.pixels.shape[2] == 1, False
        if code_points := dict(parts).get(b"cICP"):
            info["icc_profile"] = profile_from_code_points(*data[code_points][8:10], grey=grey)
        with contextlib.suppress(ValueError, TypeError):
            profile = info["icc_profile"] if "icc_profile" in info else profile_in(info, grey=grey)
            picture, is_sound = dataclasses.replace(picture, icc_profile=profile), not faults & {*_COLOURS}
        return picture if is_sound else picture.with_notices(DAMAGED_PROFILE)

    def shell() -> Shell:
        # An empty chunk marks the place of each kind of samples.
        marks = {kind: _chunk(kind, b"") for kind in _SAMPLES[1:4]} | dict.fromkeys(_FRAMES_AND_OFFSETS, b"")
        kept, trailer = [marks.get(kind, data[x]) for kind, x in parts], data[parts[-1][1].stop :]
        others = dict(parts).keys() - {*_SAMPLES, *_FRAMES_AND_OFFSETS}
        has_more = bool(trailer or faults or others - {*_OF_ONE_DEPTH, *_COLOURS, *_METADATA, b"tIME"})
        return Shell(b"".join([_SIGNATURE, *kept, trailer]), has_more) if others or trailer else Shell()

    return Source(height, width, decode, Metadata.of_info(info), shell)


def _info(data: bytes) -> tuple[dict[Any, Any], set[bytes]]:
    """Has Pillow read the chunks one by one, so that a fault costs only its own. Also lists those."""
    stream, faults = PngImagePlugin.PngStream(io.BytesIO()), set()
    for kind, whole in (x for x in _chunks(data) if x[0] in (*_COLOURS[:4], *_METADATA)):
        try:
            stream.fp, content = io.BytesIO(data[whole][-4:]), data[whole][8:-4]
            stream.crc(kind, content)
            stream.fp = io.BytesIO(content)
            stream.call(kind, 0, len(content))
        except Exception:  # Of any type.
            faults.add(kind)
        if stream.text_memory > 4 * MAX_KIND_BYTES:
            break
    return stream.im_info, faults


def _bare(picture: Picture) -> bytes:
    if isinstance(picture.stored, Deep):
        return bytes(imagecodecs.png_encode(picture.stored.samples.copy(), level=1))
    image = picture.stored.to_pil() if isinstance(picture.stored, Indexed) else picture.to_pil()
    image.save(file := io.BytesIO(), "PNG", compress_level=1, icc_profile=None)
    return file.getvalue()


def encode(picture: Picture) -> bytes:
    metadata, profile = picture.metadata, picture.icc_profile
    # Some viewers obey gAMA and some ignore it. With its own chunks back, a PNG looks unchanged in both.
    colours = profile and (png_chunks_of(profile) or {b"iCCP": b"ICC Profile\0\0" + zlib.compress(profile)})
    info, resource = PngImagePlugin.PngInfo(), as_resource(metadata.iptc)
    if metadata.xmp:
        info.add(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + metadata.xmp)
    if resource:
        digits = resource.hex("\n", -36)
        info.add_text("Raw profile type iptc", f"\nIPTC profile\n{len(resource):8}\n{digits}\n", zip=True)
    for text in metadata.text:
        name, _, tail = text.keyword.partition(b"\0")
        language, value = tail.decode(errors="replace").split("\0")[:2], text.decoded().replace("\0", "")
        info.add_text(name, PngImagePlugin.iTXt(value, *language) if tail else value)
    density = metadata.dpi and struct.pack(">IIB", *(round(x / 0.0254) for x in metadata.dpi), 1)
    chunks: list[Any] = [*(colours or {}).items(), (b"eXIf", metadata.exif), (b"pHYs", density)]
    bare = _bare(picture)
    return b"".join([bare[:33], *(_chunk(x[0], x[1]) for x in chunks + info.chunks if x[1]), bare[33:]])


def refill(shell: bytes, picture: Picture) -> bytes:
    """Puts the picture into a shell. Chunks that count in the source's depth go if that has changed."""
    new, old, pieces = _bare(picture), list(_chunks(shell)), [_SIGNATURE]
    waiting, is_alike = list(_chunks(new)), new[24:26] == shell[24:26]
    for kind, whole in old:
        while kind in _SAMPLES and waiting and _SAMPLES.index(waiting[0][0]) <= _SAMPLES.index(kind):
            pieces.append(new[waiting.pop(0)[1]])
        if kind not in _SAMPLES and (is_alike or kind not in _OF_ONE_DEPTH):
            pieces.append(shell[whole])
    return b"".join([*pieces, *(new[x] for _, x in waiting), shell[old[-1][1].stop :]])
