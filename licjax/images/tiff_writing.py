"""An uncompressed TIFF, which is its EXIF with the pixels behind it.

Pillow's writer would rewrite the tags, and has no premultiplied alpha.
"""

import numpy as np

from licjax.images.metadata import exif
from licjax.images.metadata.directories import BYTE, LONG, RATIONAL, SHORT, UNDEFINED, Value, value_of
from licjax.images.metadata.exif import Tag
from licjax.images.picture import Picture
from licjax.images.stored import Deep, Indexed, Premultiplied

_GREY, _RGB, _PALETTE = 1, 2, 3
_PREMULTIPLIED, _STRAIGHT = 1, 2
_STRIP_BYTES = 1 << 20
_JPEG_ONLY = (
    Tag.ComponentsConfiguration,
    Tag.CompressedBitsPerPixel,
    Tag.ExifImageWidth,
    Tag.ExifImageHeight,
)


def encode(picture: Picture) -> bytes:
    """An indexed picture's palette must have no alpha."""
    stored, metadata = picture.stored, picture.metadata
    samples, alpha = picture.pixels if stored is None else stored.samples, picture.alpha
    if isinstance(stored, Deep):
        samples, alpha = stored.colours, stored.alpha
    height, width, colours = samples.shape
    tags = exif.with_dpi(metadata.exif, metadata.dpi)
    for tag in _JPEG_ONLY:
        tags.photo.pop(tag, None)
    tags.interop.clear()

    def put(tag: int, kind: int, *numbers: int) -> None:
        tags.main[tag] = value_of(kind, tags.order, *numbers)

    put(Tag.PhotometricInterpretation, SHORT, _RGB if colours == 3 else _GREY)
    if alpha is not None:
        samples = np.dstack([samples, alpha])
        put(Tag.ExtraSamples, SHORT, _PREMULTIPLIED if isinstance(stored, Premultiplied) else _STRAIGHT)
    rows, depth = samples.reshape(height, -1), 8
    if isinstance(stored, Deep):
        rows, depth = np.ascontiguousarray(rows, tags.order + "u2").view(np.uint8), 16
    elif isinstance(stored, Indexed) and stored.is_one_bit:
        rows, depth = np.packbits(rows, axis=1), 1
    elif isinstance(stored, Indexed):
        palette = np.pad(stored.palette, ((0, 256 - len(stored.palette)), (0, 0)))
        put(Tag.ColorMap, SHORT, *(257 * palette.T.ravel().astype(int)))
        put(Tag.PhotometricInterpretation, SHORT, _PALETTE)
    put(Tag.ImageWidth, LONG, width)
    put(Tag.ImageLength, LONG, height)
    put(Tag.BitsPerSample, SHORT, *[depth] * samples.shape[2])
    put(Tag.SamplesPerPixel, SHORT, samples.shape[2])
    put(Tag.Compression, SHORT, 1)
    put(Tag.PlanarConfiguration, SHORT, 1)
    if Tag.XResolution not in tags.main:
        put(Tag.XResolution, RATIONAL, 1, 1)
        put(Tag.YResolution, RATIONAL, 1, 1)
        put(Tag.ResolutionUnit, SHORT, 1)
    for tag, kind, data in (
        (Tag.InterColorProfile, UNDEFINED, picture.icc_profile),
        (Tag.XMLPacket, BYTE, metadata.xmp),
        (Tag.IPTCNAA, LONG, metadata.iptc + bytes(-len(metadata.iptc) % 4)),
    ):
        if data:
            tags.main[tag] = Value(kind, data)

    step = min(max(_STRIP_BYTES // rows.shape[1], 1), height)
    starts = range(0, rows.size, step * rows.shape[1])
    put(Tag.RowsPerStrip, LONG, step)
    put(Tag.StripByteCounts, LONG, *(min(starts.step, rows.size - start) for start in starts))
    put(Tag.StripOffsets, LONG, *starts)
    front = len(tags.pack())
    put(Tag.StripOffsets, LONG, *(front + start for start in starts))
    return b"".join([tags.pack(), np.ascontiguousarray(rows).data])
