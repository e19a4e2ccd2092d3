"""Reads a PNG file, and writes one with chunks of metadata or with those of its source."""

import contextlib
import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs
from PIL import Image, PngImagePlugin

from licjax.images.decoding import Source, convert_samples, depth_notice, picture_of, pillow_image
from licjax.images.guards import FRAMES_DROPPED, cut_short, unsupported
from licjax.images.metadata import MAX_KIND_BYTES, Metadata, as_resource
from licjax.images.picture import Deep, Picture, Shell
from licjax.images.profiles import DAMAGED_PROFILE, png_chunks_of, profile_from_code_points, profile_from_png

_SIGNATURE, _PALETTE = b"\x89PNG\r\n\x1a\n", 3
_SAMPLES = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_FRAMES_AND_OFFSETS = (b"acTL", b"fcTL", b"fdAT", b"iDOT")
_OF_ONE_DEPTH = (b"sBIT", b"bKGD", b"hIST")
_COLOURS = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP")
_METADATA = (b"tEXt", b"zTXt", b"iTXt", b"eXIf", b"pHYs")


def chunks_in(data: bytes) -> Iterator[tuple[bytes, slice]]:
    """Yields the type and the place of each whole chunk, with its length and checksum."""
    kind, end = b"", len(_SIGNATURE)
    while kind != b"IEND" and end + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, end)
        if (end := end + length + 12) <= len(data):
            yield kind, slice(end - length - 12, end)


def open_png(data: bytes) -> Source:
    parts = list(chunks_in(data))
    if b"IDAT" not in (places := dict(parts)):
        raise cut_short()
    (info, faults), (width, height, depth, colour_type) = _info(data), struct.unpack_from(">IIBB", data, 16)
    if max(height, width) > 10**6:
        raise unsupported("PNG files with a side of over a million pixels")

    def decode() -> Picture:
        bare = b"".join([_SIGNATURE, *(data[x] for kind, x in parts if kind in _SAMPLES)])
        samples = imagecodecs.png_decode(bare)  # Pillow skips checksums, and leaves missing rows black.
        if colour_type == _PALETTE or depth == 1:
            picture = convert_samples(pillow_image(bare, "PNG"))
        else:
            white = 2**depth - 1  # libpng stretches fewer bits to 8.
            picture = picture_of(samples, max(white, 255)).with_notices(depth_notice(white))
        grey, is_sound = picture.pixels.shape[2] == 1, False
        if code_points := places.get(b"cICP"):
            info["icc_profile"] = profile_from_code_points(*data[code_points][8:10], grey=grey)
        with contextlib.suppress(ValueError, TypeError, RuntimeError):
            profile = info["icc_profile"] if "icc_profile" in info else profile_from_png(info, grey=grey)
            picture, is_sound = picture.with_profile(profile), not faults & {*_COLOURS}
        return picture.with_notices(b"fdAT" in places and FRAMES_DROPPED, not is_sound and DAMAGED_PROFILE)

    # In the shell, an empty chunk marks the place of each kind of samples.
    marks = {kind: bytes(4) + kind + zlib.crc32(kind).to_bytes(4) for kind in _SAMPLES[1:4]}
    kept = [marks.get(kind) or data[x] for kind, x in parts if kind not in _FRAMES_AND_OFFSETS]
    trailer, others = data[parts[-1][1].stop :], places.keys() - {*_SAMPLES, *_FRAMES_AND_OFFSETS}
    has_more = bool(trailer or faults or others - {*_OF_ONE_DEPTH, *_COLOURS, *_METADATA, b"tIME"})
    shell = Shell(b"".join([_SIGNATURE, *kept, trailer]), has_more) if others or trailer else Shell()
    return Source(height, width, decode, Metadata.of_info(info), lambda: shell)


def _info(data: bytes) -> tuple[dict[Any, Any], set[bytes]]:
    """Has Pillow read the chunks one by one, so that a fault costs only its own. Also lists those."""
    stream, faults = PngImagePlugin.PngStream(io.BytesIO()), set()
    for kind, whole in (x for x in chunks_in(data) if x[0] in (*_COLOURS[:4], *_METADATA)):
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


def encode(picture: Picture) -> bytes:
    """Has Pillow write the metadata around one pixel, and then refills that file. So 16 bits work too."""
    metadata, info, resource = picture.metadata, PngImagePlugin.PngInfo(), as_resource(picture.metadata.iptc)
    # Some viewers obey gAMA and some ignore it. With its own chunks back, a PNG looks unchanged in both.
    for kind, content in (colours := png_chunks_of(picture.icc_profile or b"")).items():
        info.add(kind, content)
    if metadata.xmp:
        info.add(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + metadata.xmp)
    if digits := resource.hex("\n", -36):
        info.add_text("Raw profile type iptc", f"\nIPTC profile\n{len(resource):8}\n{digits}\n", zip=True)
    for text in metadata.text:
        name, _, tail = text.keyword.partition(b"\0")
        language, value = tail.decode(errors="replace").split("\0")[:2], text.decoded().replace("\0", "")
        info.add_text(name, PngImagePlugin.iTXt(value, *language) if tail else value)
    tags = {"exif": metadata.exif, "dpi": metadata.dpi, "icc_profile": not colours and picture.icc_profile}
    Image.new("L", (1, 1)).save(file := io.BytesIO(), "PNG", pnginfo=info, **tags)
    return refill(file.getvalue(), picture)


def refill(shell: bytes, picture: Picture) -> bytes:
    """Puts the picture into a shell. Chunks that count in the source's depth go if that has changed."""
    if isinstance(picture.stored, Deep):
        new = bytes(imagecodecs.png_encode(picture.stored.samples.copy(), level=1))
    else:
        picture.to_pil().save(file := io.BytesIO(), "PNG", compress_level=1)
        new = file.getvalue()
    old, pieces = list(chunks_in(shell)), [_SIGNATURE]
    waiting, is_alike = list(chunks_in(new)), new[24:26] == shell[24:26]
    for kind, whole in old:
        while kind in _SAMPLES and waiting and _SAMPLES.index(waiting[0][0]) <= _SAMPLES.index(kind):
            pieces.append(new[waiting.pop(0)[1]])
        if kind not in _SAMPLES and (is_alike or kind not in _OF_ONE_DEPTH):
            pieces.append(shell[whole])
    return b"".join([*pieces, *(new[x] for _, x in waiting), shell[old[-1][1].stop :]])
