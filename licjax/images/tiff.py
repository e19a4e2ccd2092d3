"""Reads a TIFF file, and writes one by adding pixels to EXIF or to the rest of its source."""

import io
import re
from typing import Any

import numpy as np
import tifffile

from licjax.images import exif
from licjax.images.decoding import Source, blanked, convert_samples, depth_notice, picture_of, pillow_image
from licjax.images.exif import BYTE, LONG, SHORT, UNDEFINED, Directories, Directory, Field, Tag
from licjax.images.guards import CHANNELS_DROPPED, FRAMES_DROPPED, PREMULTIPLIED, Loss, cut_short, unsupported
from licjax.images.metadata import MAX_KIND_BYTES, Metadata, iptc_in
from licjax.images.picture import Deep, Indexed, Picture, Premultiplied, Shell, is_one_bit

_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_PREMULTIPLIED, _STRAIGHT = 1, 2
_NOT_IN_EXIF = {37724, Tag.ImageResources, Tag.SubIFDs, Tag.MakerNote}  # The first is Photoshop's layers.
_ATTACHED = {Tag.InterColorProfile: UNDEFINED, Tag.XMLPacket: BYTE, Tag.IPTCNAA: LONG}


def open_tiff(data: bytes) -> Source:
    tiff = Directories(data)
    if not tiff.main:
        raise cut_short()
    if Tag.DNGVersion in tiff.main or _is_preview(tiff, tiff.main):
        raise unsupported("camera raw files, and other TIFF files that begin with a preview,")
    if formats := set(tiff.numbers(tiff.main.get(Tag.SampleFormat))) - {1}:
        raise unsupported(f"{'floating-point' if 3 in formats else 'signed'} TIFF files")
    if (depth := max(tiff.numbers(tiff.main.get(Tag.BitsPerSample)), default=1)) > 16:
        raise unsupported(f"{depth}-bit TIFF files")
    later, offset = {}, tiff.second
    while offset and offset not in later and offset != tiff.first:
        later[offset], offset = tiff.read(offset)
    pages = [page for page in later.values() if not _is_preview(tiff, page)]
    # ImageJ stores a long stack behind one directory, and counts its pages in the description.
    is_stack = bool(re.search(rb"(?s)^ImageJ=.*\nimages=(?!1\n)", tiff.bytes_of(tiff.main.get(270))))
    is_stack |= (tiff.number(tiff.main.get(32997)) or 1) > 1  # ImageDepth: the slices of a volume.
    profile, packet, iptc = (tiff.bytes_of(tiff.main.get(tag)) for tag in _ATTACHED)
    tags = exif.compact_copy(tiff, _described(tiff, *_ATTACHED, *_NOT_IN_EXIF), MAX_KIND_BYTES // 2)
    metadata = Metadata(tags, packet, iptc_in(iptc or tiff.bytes_of(tiff.main.get(Tag.ImageResources))))
    frames = (bool(pages) or is_stack) and FRAMES_DROPPED

    def shell() -> Shell:
        holes = [x for page in (tiff.main, *(later.values() if pages else ())) for x in _strips(tiff, page)]
        kept = Directories(bytearray(blanked(data, holes)))
        has_more = not _NOT_IN_EXIF.isdisjoint([*tiff.main, *tiff.below(tiff.main.get(exif.PHOTO))])
        has_more |= sum(len(x.value) for x in _described(tiff, *_ATTACHED).values()) > MAX_KIND_BYTES // 4
        following = 0 if pages else tiff.second
        return Shell() if is_stack else Shell(kept.with_main(following, at=tiff.first), has_more)

    height, width = (int(tiff.number(tiff.main.get(x)) or 0) for x in (Tag.ImageLength, Tag.ImageWidth))
    return Source(height, width, lambda: _decode(tiff, depth, profile).with_notices(frames), metadata, shell)


def _is_preview(tiff: Directories, page: Directory) -> bool:
    return int(tiff.number(page.get(Tag.NewSubfileType)) or 0) % 2 == 1


def _strips(tiff: Directories, page: Directory) -> list[slice]:
    starts = tiff.numbers(page.get(Tag.StripOffsets) or page.get(Tag.TileOffsets))
    sizes = tiff.numbers(page.get(Tag.StripByteCounts) or page.get(Tag.TileByteCounts))
    return [slice(start, start + size) for start, size in zip(starts, sizes, strict=False)]


def _described(tiff: Directories, *without: int) -> Directory:
    """Returns the main directory without the tags that describe samples, such as tifffile's shape."""
    is_shape = tiff.bytes_of(tiff.main.get(Tag.ImageDescription)).startswith(b'{"shape":')
    return {x: tiff.main[x] for x in tiff.main.keys() - {*exif.LAYOUT, *without, *[270] * is_shape}}


def _decode(tiff: Directories, depth: int, profile: bytes) -> Picture:
    """Decodes grey and RGB with tifffile, which keeps all bits, and other colour models with Pillow."""
    bare = Directories(bytearray(tiff.data))  # Either library would act on further tags.
    bare.main = {tag: tiff.main[tag] for tag in tiff.main.keys() & exif.LAYOUT}
    data = bare.with_main()
    page: Any = tifffile.TiffFile(io.BytesIO(data)).pages.first
    strips, model, extra = _strips(tiff, tiff.main), page.photometric, (*page.extrasamples, None)
    if any(not x.start or x.stop > len(tiff.data) for x in strips) or 0 < len(strips) < np.prod(page.chunked):
        raise cut_short()
    if model > _RGB or depth < 8:
        is_subsampled = (model, page.compression) == (_YCBCR, 1) and page.subsampling != (1, 1)
        if is_subsampled or (page.shaped[0] > 1 and (model, depth) != (_CMYK, 8)):
            raise unsupported("TIFF files with such colours in separate or subsampled planes")
        levels = tiff.numbers(tiff.main.get(Tag.ColorMap))
        scaled = any(x % 257 and x % 256 for x in levels) and Loss("scaled a 16-bit palette to 8 bits")
        (image := pillow_image(data, "TIFF")).info["icc_profile"] = profile
        picture = convert_samples(image).with_notices(0 in extra and CHANNELS_DROPPED)
        return picture.with_notices(scaled if levels else depth_notice(2**depth - 1))
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
    bands = (3 if model == _RGB else 1) + bool(extra[0] or (extra[0] is None and samples.shape[2] == 4))
    if model == _WHITE_IS_ZERO:
        samples[..., 0] = 2**depth - 1 - samples[..., 0]
    picture = picture_of(samples[..., :bands], 2**depth - 1)
    if extra[0] == _PREMULTIPLIED:
        notices = *picture.notices, depth > 8 and PREMULTIPLIED
        picture = Premultiplied(picture.pixels).to_picture(picture.alpha).with_notices(*notices)
    return picture.with_profile(profile).with_notices(samples.shape[2] > bands and CHANNELS_DROPPED)


def encode(picture: Picture) -> bytes:
    """Writes an uncompressed TIFF, which is the picture's EXIF with more tags and the pixels behind it."""
    found = picture.metadata
    tiff = exif.parse(exif.with_dpi(found.exif, found.dpi))
    attached = picture.icc_profile, found.xmp, found.iptc + bytes(-len(found.iptc) % 4)
    for (tag, kind), data in zip(_ATTACHED.items(), attached, strict=True):
        tiff.main |= {tag: Field(kind, len(data) // (4 if kind == LONG else 1), data)} if data else {}
    tiff.main = _described(tiff)
    return _with_pixels(tiff, picture, following=0)


def refill(shell: bytes, picture: Picture) -> bytes:
    """Puts the picture into a shell, in the source's depth, which its layers share. Nothing else moves."""
    tiff = Directories(bytearray(shell))
    if tiff.number(tiff.main.get(Tag.BitsPerSample)) == 16 and not picture.stored:
        picture = picture_of(picture.to_array() * np.uint16(257), 65535)
    return _with_pixels(tiff, picture, tiff.second)


def _with_pixels(tiff: Directories, picture: Picture, following: int) -> bytes:
    """Takes the strips and their tags from a file that tifffile writes."""
    stored, is_packed = picture.stored, (tiff.number(tiff.main.get(Tag.Compression)) or 1) > 1
    options: dict[str, Any] = {"byteorder": tiff.order, "compression": "zlib" if is_packed else None}
    samples: Any = picture.pixels if stored is None else stored.samples
    options["photometric"] = _RGB if samples.shape[2] > 2 else _GREY
    if picture.alpha is not None:
        samples = samples if isinstance(stored, Deep) else np.dstack([samples, picture.alpha])
        options["extrasamples"] = [_PREMULTIPLIED if isinstance(stored, Premultiplied) else _STRAIGHT]
    samples = samples > 0 if isinstance(stored, Indexed) and is_one_bit(stored.palette) else samples
    tifffile.imwrite(file := io.BytesIO(), samples if samples.shape[2] > 1 else samples[..., 0], **options)
    new, holes = Directories(file.getvalue()), _strips(tiff, tiff.main)
    strips, start = _strips(new, new.main), min((x.start for x in holes), default=0)
    pixels = file.getvalue()[strips[0].start : strips[-1].stop]
    if len(pixels) <= sum(x.stop - x.start for x in holes) == max(x.stop for x in holes) - start:
        tiff.data[start : start + len(pixels)] = pixels
    else:
        start = tiff.append(pixels)
    added = exif.LAYOUT | {*exif.RESOLUTION * (Tag.XResolution not in tiff.main)}
    layout = {tag: x._replace(value=new.bytes_of(x)) for tag, x in new.main.items() if tag in added}
    tiff.main = _described(tiff) | layout
    tiff.main[Tag.StripOffsets] = tiff.field(LONG, *(start + x.start - strips[0].start for x in strips))
    if isinstance(stored, Indexed) and not is_one_bit(stored.palette):
        palette = np.pad(stored.palette, ((0, 256 - len(stored.palette)), (0, 0))).T.ravel()
        tiff.main[Tag.ColorMap] = tiff.field(SHORT, *257 * palette.astype(int))
        tiff.main[Tag.PhotometricInterpretation] = tiff.field(SHORT, _PALETTE)
    return tiff.with_main(following)
