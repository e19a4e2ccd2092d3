"""What a file keeps without a model: the alpha channel, the colour profile, and pixels that defeat it."""

import contextlib
import io
import math
import zlib

import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.codec.container import malformed
from licjax.errors import LicjaxError

MAX_PROFILE_BYTES = 16 << 20

_PLAIN, _GRADIENT, _FILTERED = b"\0", b"\1", b"\4"
_MODES = {1: "L", 2: "LA", 3: "RGB"}

_PIECE_BYTES = 4 << 20


def pack_samples(samples: UInt8[np.ndarray, "height width *channels"], level: int = -1) -> bytes:
    """Deflates the samples, or their differences down and across if that is smaller."""
    zero = np.uint8(0)
    gradient = np.diff(np.diff(samples, axis=0, prepend=zero), axis=1, prepend=zero)
    ways = {_PLAIN: samples, _GRADIENT: gradient}
    return min((mode + zlib.compress(values.tobytes(), level) for mode, values in ways.items()), key=len)


def pack_as_png(samples: UInt8[np.ndarray, "height width channels"]) -> bytes:
    """What an optimised PNG of one to three bytes a pixel holds. It is slow."""
    height, width, channels = samples.shape
    file, data, position = io.BytesIO(), [], 8
    PIL.Image.frombytes(_MODES[channels], (width, height), samples.tobytes()).save(file, "PNG", optimize=True)
    png = file.getvalue()
    while position < len(png):
        end = position + 8 + int.from_bytes(png[position : position + 4])
        data += [png[position + 8 : end]] * (png[position + 4 : position + 8] == b"IDAT")
        position = end + 4
    return b"".join([_FILTERED, *data])


def _unpack_png(data: bytes, shape: tuple[int, ...]) -> UInt8[np.ndarray, "height width *channels"]:
    height, width, mode = *shape[:2], _MODES.get(math.prod(shape[2:]))
    rows = inflate(data, math.prod(shape) + height)
    if not mode or len(rows) != math.prod(shape) + height or max(rows[:: len(rows) // height]) > 4:
        raise malformed("its deflated pixels do not fit the picture")
    return np.array(PIL.Image.frombytes(mode, (width, height), data, "zip", mode)).reshape(shape)


def unpack_samples(data: bytes, shape: tuple[int, ...]) -> UInt8[np.ndarray, "height width *channels"]:
    if data[:1] == _FILTERED:
        return _unpack_png(data[1:], shape)
    inflated = inflate(data[1:], math.prod(shape))
    if data[:1] not in (_PLAIN, _GRADIENT) or len(inflated) != math.prod(shape):
        raise malformed("its alpha channel or deflated pixels do not fit the picture")
    samples = np.frombuffer(inflated, np.uint8).reshape(shape)
    if data[:1] == _PLAIN:
        return samples.copy()
    return samples.cumsum(axis=0, dtype=np.uint8).cumsum(axis=1, dtype=np.uint8)


def pack_profile(profile: bytes) -> bytes:
    if len(profile) > MAX_PROFILE_BYTES:
        raise LicjaxError(
            f"the colour profile is larger than {MAX_PROFILE_BYTES >> 20} MB; convert to sRGB first"
        )
    return zlib.compress(profile, 9)


def unpack_profile(data: bytes) -> bytes:
    return inflate(data, MAX_PROFILE_BYTES)


def inflate(data: bytes, limit: int) -> bytes:
    """In pieces, since one call would copy all that it had unpacked before a part is refused."""
    inflater, pieces, room = zlib.decompressobj(), [], limit + 1
    with contextlib.suppress(zlib.error):
        while room and not inflater.eof and (piece := inflater.decompress(data, min(room, _PIECE_BYTES))):
            pieces.append(piece)
            data, room = inflater.unconsumed_tail, room - len(piece)
    if not inflater.eof or not room:
        raise malformed("a deflated part does not unpack")
    return b"".join(pieces)
