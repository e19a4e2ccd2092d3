"""Packs arrays of bytes with zlib, for alpha, palettes and the pixels that defeat a lossless model."""

import contextlib
import io
import math
import zlib

import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.codec.container import malformed
from licjax.images.png import chunks_in

_PLAIN, _GRADIENT, _FILTERED = b"\0", b"\1", b"\4"
_MODES = {1: "L", 2: "LA", 3: "RGB"}
_PIECE_BYTES = 4 << 20

Bytes = UInt8[np.ndarray, "height width *channels"]


def pack(samples: Bytes, level: int = -1) -> bytes:
    """Deflates the samples, or their differences down and across if that is smaller."""
    zero = np.uint8(0)
    gradient = np.diff(np.diff(samples, axis=0, prepend=zero), axis=1, prepend=zero)
    ways = {_PLAIN: samples, _GRADIENT: gradient}
    return min((mode + zlib.compress(values.tobytes(), level) for mode, values in ways.items()), key=len)


def pack_as_png(samples: UInt8[np.ndarray, "height width channels"]) -> bytes:
    """Deflates one to three bytes a pixel as an optimised PNG does, which is slow."""
    (height, width, channels), file = samples.shape, io.BytesIO()
    PIL.Image.frombytes(_MODES[channels], (width, height), samples.tobytes()).save(file, "PNG", optimize=True)
    png = file.getvalue()
    return b"".join([_FILTERED, *(png[chunk][8:-4] for kind, chunk in chunks_in(png) if kind == b"IDAT")])


def unpack(data: bytes, shape: tuple[int, ...]) -> Bytes:
    """Undoes `pack` or `pack_as_png`."""
    way, stream, (height, width), mode = data[:1], data[1:], shape[:2], _MODES.get(math.prod(shape[2:]))
    inflated = inflate(stream, size := math.prod(shape) + height * (way == _FILTERED))
    if len(inflated) == size and way in (_PLAIN, _GRADIENT):
        samples = np.frombuffer(inflated, np.uint8).reshape(shape)
        return samples.copy() if way == _PLAIN else samples.cumsum(0, np.uint8).cumsum(1, np.uint8)
    # Each row of a PNG starts with its filter, from 0 to 4.
    if len(inflated) == size and way == _FILTERED and mode and max(inflated[:: size // height]) <= 4:
        return np.array(PIL.Image.frombytes(mode, (width, height), stream, "zip", mode)).reshape(shape)
    raise malformed("its alpha channel or deflated pixels do not fit the picture")


def inflate(data: bytes, limit: int) -> bytes:
    """Unpacks at most `limit` bytes. It goes in pieces, as one call would copy all before it refused more."""
    inflater, pieces, room = zlib.decompressobj(), [], limit + 1
    with contextlib.suppress(zlib.error):
        while room and not inflater.eof and (piece := inflater.decompress(data, min(room, _PIECE_BYTES))):
            pieces.append(piece)
            data, room = inflater.unconsumed_tail, room - len(piece)
    if not inflater.eof or not room:
        raise malformed("a deflated part does not unpack")
    return b"".join(pieces)
