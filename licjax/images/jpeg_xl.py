"""Reads a JPEG XL file. Its decoders say nothing before the pixels, so the header is read here."""

import contextlib
import re

import imagecodecs
import pillow_jxl
from PIL import Image

from licjax.images.decoding import Source, blanked, convert_samples, needed_length, picture_of
from licjax.images.guards import CHANNELS_DROPPED, FRAMES_DROPPED, Loss, unsupported
from licjax.images.heif import boxes
from licjax.images.metadata import MAX_KIND_BYTES, Metadata
from licjax.images.picture import Picture, Shell
from licjax.images.profiles import refuse_hdr

_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _LINEAR, _CURVE_IN_PROFILE = 0, 8, rb"(?s)cicp\0{4}.(.)"
_COARSE = Loss("decoded to 8 bits of linear light, in which shadows are coarse")
_FRAMING, _PIXELS, _METADATA = (b"JXL ", b"ftyp", b"jxll"), (b"jxlc", b"jxlp"), (b"Exif", b"xml ")


class _Header:
    """Reads the first fields of ISO 18181-1's image header, whose bits are taken lowest first."""

    def __init__(self, start: bytes) -> None:
        self._bits = int.from_bytes(start[2:], "little")
        self.height, self.width = self._size()
        self.orientation, self.is_animated, self.depth, self.extra_channels = 1, False, 8, 0
        if self._take(1):
            return
        if self._take(1):
            self.orientation = 1 + self._take(3)
            if self._take(1):
                self._size()
            if self._take(1):
                raise unsupported("JPEG XL files with a preview")
            if self._take(1):
                self.is_animated = True
                for counts in ((0, 0, 10, 30), (0, 0, 8, 10), (0, 3, 16, 32)):
                    self._one_of(*counts)
                self._take(1)
        self.depth = self._depth()
        self._take(1)
        self.extra_channels = self._one_of(0, 0, 4, 12, plus=(0, 1, 2, 1))
        is_described = self.extra_channels and not self._take(1)
        if is_described and self._one_of(0, 0, 4, 6, plus=(0, 1, 2, 18)) == _ALPHA:
            self._depth()
            self._one_of(0, 0, 0, 3)
            self._take(8 * self._one_of(0, 4, 5, 10, plus=(0, 0, 16, 48)))
            if self._take(1):
                raise unsupported("JPEG XL files with premultiplied alpha")

    def _depth(self) -> int:
        if self._take(1):
            raise unsupported("floating-point JPEG XL files")
        return self._one_of(0, 0, 0, 6, plus=(8, 10, 12, 1))

    def _take(self, count: int) -> int:
        self._bits, value = divmod(self._bits, 1 << count)
        return value

    def _one_of(self, *counts: int, plus: tuple[int, ...] = (1, 1, 1, 1)) -> int:
        choice = self._take(2)
        return plus[choice] + self._take(counts[choice])

    def _size(self) -> tuple[int, int]:
        in_eights = self._take(1)

        def side() -> int:
            return 8 * (1 + self._take(5)) if in_eights else self._one_of(9, 13, 18, 30)

        height, ratio = side(), self._take(3)
        return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def open_jxl(data: bytes) -> Source:
    parts = [(b"jxlc", slice(0, len(data)))] if data[0] == 0xFF else list(boxes(data))
    stream = b"".join(data[x][4 * (kind == b"jxlp") :] for kind, x in parts if kind in _PIXELS)
    header, others = _Header(stream[:2048]), dict(_unpacked(x, data[y]) for x, y in parts if x not in _PIXELS)

    def decode() -> Picture:
        _, info, pixels, profile, *_ = pillow_jxl.Decoder()(stream)
        has_spare_channels = header.extra_channels > info.has_alpha_channel
        if header.depth > 8 and not has_spare_channels:
            picture = picture_of(imagecodecs.jpegxl_decode(stream, 0), 2**header.depth - 1)
        else:
            picture = convert_samples(Image.frombytes(info.mode, (info.width, info.height), bytes(pixels)))
        refuse_hdr(curve := found[1][0] if (found := re.search(_CURVE_IN_PROFILE, profile or b"")) else 0)
        notices = header.is_animated and FRAMES_DROPPED, has_spare_channels and CHANNELS_DROPPED
        is_coarse = curve == _LINEAR and not picture.stored
        return picture.with_profile(profile).with_notices(*notices, is_coarse and _COARSE)

    def shell() -> Shell:
        *holes, last = (x for kind, x in parts if kind in _PIXELS)
        # Without a box, or in one of size 0, the pixels seem to run to the end of the file.
        is_open_ended = not any(data[: last.start][-8:-4]) and not header.is_animated
        spare = len(stream) - needed_length(stream, pillow_jxl.Decoder()) if is_open_ended else 0
        has_more = spare > 0 or len(parts) > len(holes) + 1 + len(others.keys() & {*_FRAMING, *_METADATA})
        return Shell(blanked(data, [*holes, slice(last.start, last.stop - spare)]), has_more)

    size = (header.width, header.height) if header.orientation > 4 else (header.height, header.width)
    metadata = Metadata(others.get(b"Exif", b""), others.get(b"xml ", b""))
    return Source(*size, decode, metadata, shell, header.orientation, is_upright=True)


def _unpacked(kind: bytes, content: bytes) -> tuple[bytes, bytes]:
    with contextlib.suppress(imagecodecs.BrotliError):
        if kind == b"brob" and content[:4] in _METADATA:
            return content[:4], bytes(imagecodecs.brotli_decode(content[4:], out=MAX_KIND_BYTES))
    return kind, content
