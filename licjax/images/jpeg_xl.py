"""JPEG XL. Its decoder gives pixels and a profile, and nothing before them, so the header is read here."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from typing import BinaryIO

from PIL import Image

from licjax.images.extras import FRAMES_DROPPED, extras_in
from licjax.images.formats import decoder_for, unsupported
from licjax.images.iso_boxes import boxes
from licjax.images.metadata.findings import Findings
from licjax.images.orientation import upright_size
from licjax.images.picture import Loss, Picture
from licjax.images.profile_builder import refuse_hdr
from licjax.images.samples import convert_samples, depth_notices
from licjax.images.source import Source
from licjax.images.splicing import joined, read_range, size_of

_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_PIECE_BYTES = 1 << 16
_ALPHA, _LINEAR = 0, 8


class _Header:
    """The first fields of ISO 18181-1's image header, whose bits are taken lowest first."""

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
                self._preview_size()
            if self._take(1):
                self.is_animated = True
                for counts in ((0, 0, 10, 30), (0, 0, 8, 10), (0, 3, 16, 32)):
                    self._one_of(*counts)
                self._take(1)
        self.depth = self._depth()
        self._take(1)
        self.extra_channels = self._one_of(0, 0, 4, 12, plus=(0, 1, 2, 1))
        if (
            self.extra_channels
            and not self._take(1)
            and self._one_of(0, 0, 4, 6, plus=(0, 1, 2, 18)) == _ALPHA
        ):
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

    def _preview_size(self) -> None:
        counts = (0, 0, 5, 9) if self._take(1) else (6, 8, 10, 12)
        self._one_of(*counts)
        if not self._take(3):
            self._one_of(*counts)


def open_source(file: BinaryIO, findings: Findings) -> Source:
    decoder = decoder_for("JXL")
    stream, extras = (file, ()) if read_range(file, range(1)) == b"\xff" else _unboxed(file, findings)
    header = _Header(read_range(stream, range(2048)))

    def decode() -> Picture:
        _, info, pixels, profile, *_ = decoder.Decoder()(read_range(stream, range(size_of(stream))))
        image = Image.frombytes(info.mode, (info.width, info.height), bytes(pixels))
        notices = [*depth_notices(2**header.depth - 1), *extras] + [FRAMES_DROPPED] * header.is_animated
        if header.extra_channels > info.has_alpha_channel:
            notices.append(Loss("dropped extra channels that are not marked as alpha"))
        if code_points := re.search(rb"(?s)cicp\0{4}.(.)", profile or b""):
            refuse_hdr(code_points[1][0])
            if code_points[1][0] == _LINEAR:
                notices.append(Loss("decoded to 8 bits of linear light, in which shadows are coarse"))
        return dataclasses.replace(convert_samples(image), icc_profile=profile, notices=tuple(notices))

    return Source(
        *upright_size(header.height, header.width, header.orientation), decode, header.orientation, True
    )


def _unboxed(file: BinaryIO, findings: Findings) -> tuple[BinaryIO, tuple[str, ...]]:
    parts, kinds = [], set()
    for kind, content in boxes(file):
        holder = file
        if kind == b"brob" and (kind := read_range(file, content[:4])) in (b"Exif", b"xml "):
            pieces = functools.partial(_unpacked, file, content[4:])
            data = findings.unpack("EXIF" if kind == b"Exif" else "XMP", pieces)
            holder, content = joined(file, data), range(len(data))
        kinds.add(kind)
        if kind in (b"jxlc", b"jxlp"):
            parts.append(content[4:] if kind == b"jxlp" else content)
        elif kind == b"Exif":
            findings.add_exif(joined(holder, content))
        elif kind == b"xml ":
            findings.add_xmp(findings.read("XMP", holder, content))
    return joined(file, *parts), extras_in(*kinds)


def _unpacked(file: BinaryIO, content: range) -> Iterator[bytes]:
    import brotli

    unpacker, packed = brotli.Decompressor(), joined(file, content)
    while not unpacker.is_finished():
        data = packed.read(_PIECE_BYTES) if unpacker.can_accept_more_data() else b""
        try:
            piece = unpacker.process(data, output_buffer_limit=_PIECE_BYTES)
        except brotli.error as error:
            raise ValueError(error) from None
        if not piece and not data and not unpacker.is_finished():
            raise ValueError("cut short")
        yield piece
