"""Parses what a JPEG's segments say of its components and scans, and has libjpeg read its coefficients."""

import contextlib
import io
import itertools
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Int16

from licjax.images.jpeg import HUFFMAN, SCAN, USUAL, segments
from licjax.shipped.jpeg.surroundings import LIMIT, ZIGZAG, Plane

_BASELINE, _EXTENDED, _PROGRESSIVE, _STEPS, _RESTART = 0xC0, 0xC1, 0xC2, 0xDB, 0xDD
_MOST_SCANS, _MOST_TABLE_BYTES = 100, 1 << 17
# jpeglib ends its process on an error, prints warnings and has global state, so it gets a process of its own.
_READER = """
import sys, jpeglib, numpy
jpeglib.version.set("turbo210")
for path in sys.argv[1:]:
    read = jpeglib.read_dct(path)
    numpy.savez(path, *[read.Y, read.Cb, read.Cr, read.K][: read.num_components])
"""

Code = Int[np.ndarray, "2 256"]
"""Each symbol's Huffman code, and its length."""


class Unusual(Exception):
    """This JPEG cannot be written again from its coefficients. The message says why."""


@contextlib.contextmanager
def parsing() -> Iterator[None]:
    """Segments that contradict each other show as a missing key, a wrong shape or the like."""
    try:
        yield
    except (ValueError, LookupError, ArithmeticError, struct.error) as error:
        raise Unusual("its segments are unusual") from error


class Component(NamedTuple):
    across: int
    down: int
    """How many of its blocks a minimum coded unit, an MCU, has."""
    table: int


class Scan(NamedTuple):
    codes: dict[int, tuple[Code, Code]]
    """The DC and AC codes of each component in it, by index."""
    first: int
    last: int
    """The coefficients that it holds, in zigzag order."""
    is_refining: bool
    shift: int
    """How many low bits it leaves to later scans."""
    interval: int
    """How many MCUs lie between restart markers, or 0."""
    header: slice
    end: int
    """Where the next segment begins."""


class Frame:
    """A Huffman-coded JPEG of 8 bits. It is parsed the same with or without the data of its scans."""

    def __init__(self, data: bytes) -> None:
        self.scans: list[Scan] = []
        self._tables: dict[int, Int16[np.ndarray, "64"]] = {}
        self._components: dict[int, Component] = {}
        codes, interval, parts = dict[int, Code](), 0, list(segments(data))
        if sum(x.stop - x.start for kind, x in parts if kind < 0xE0) > _MOST_TABLE_BYTES:
            raise Unusual("it has too many tables")
        for table in USUAL.split(b"\xff\xc4")[1:]:  # A frame of a video may rely on these.
            codes[table[2]] = _code(table[3:19], table[19:][: sum(table[3:19])])
        for (kind, where), (_, following) in itertools.pairwise(parts):
            body = io.BytesIO(data[where][4:])
            if kind in (_BASELINE, _EXTENDED, _PROGRESSIVE) and not self._components:
                self._start(body, kind, where)
            elif kind == HUFFMAN:
                while name := body.read(1):
                    codes[name[0]] = _code(counts := body.read(16), body.read(sum(counts)))
            elif kind == _STEPS:
                while name := body.read(1):
                    steps = np.frombuffer(body.read(64 << (name[0] > 15)), ">u2" if name[0] > 15 else "u1")
                    self._tables[name[0] & 15] = steps.reshape(64).clip(1, 255).astype(np.int16)
            elif kind == _RESTART:
                interval = int.from_bytes(body.read(2))
            elif kind == SCAN and self._components:
                self.scans.append(self._scan(body.read(), codes, interval, where, following.start))
            elif kind < 0xE0:
                raise Unusual("it is not a baseline or progressive JPEG with Huffman codes")
        if not 0 < len(self.scans) <= _MOST_SCANS:
            raise Unusual(f"it has {len(self.scans)} scans")

    def _start(self, body: io.BytesIO, kind: int, where: slice) -> None:
        bits, self.height, self.width, count = struct.unpack(">BHHB", body.read(6))
        self.is_progressive, self._size_at = kind == _PROGRESSIVE, where.start + 5
        for name, factors, table in struct.iter_unpack("BBB", body.read()):
            self._components[name] = (
                Component(factors >> 4, factors & 15, table) if count > 1 else Component(1, 1, table)
            )
        self.components = list(self._components.values())
        factors = {factor for x in self.components for factor in x[:2]}
        if bits != 8 or not 0 < count == len(self.components) <= 4 or not factors <= {1, 2, 3, 4}:
            raise Unusual("its depth or its components are unusual")
        self._mcu = 8 * max(x.down for x in self.components), 8 * max(x.across for x in self.components)
        self.mcus = -(-self.height // self._mcu[0]), -(-self.width // self._mcu[1])

    def _scan(self, body: bytes, codes: dict[int, Code], interval: int, where: slice, end: int) -> Scan:
        unused, names = np.zeros((2, 256), int), list(self._components)
        chosen = {
            names.index(name): (codes.get(tables >> 4, unused), codes.get(16 + tables % 16, unused))
            for name, tables in struct.iter_unpack("BB", body[1:-3])
        }
        first, last, bits = body[-3:] if self.is_progressive else (0, 63, 0)
        return Scan(chosen, first, last, bits > 15, bits % 16, interval, where, end)

    def blank_planes(self) -> list[Plane]:
        """Returns each component on its grid of whole MCUs."""
        shapes = ((self.mcus[0] * x.down, self.mcus[1] * x.across, 64) for x in self.components)
        tables = (self._tables[x.table] for x in self.components)
        return [Plane(np.zeros(shape, np.int16), steps) for shape, steps in zip(shapes, tables, strict=True)]

    def covering(self, index: int) -> tuple[int, int]:
        """Returns how many rows and columns of a component's blocks lie on the picture."""
        across, down, _ = self.components[index]
        return -(-self.height * down // self._mcu[0]), -(-self.width * across // self._mcu[1])

    def read_planes(self, data: bytes) -> list[Plane]:
        """Reads the coefficients of the JPEG that this was parsed from.

        libjpeg hands out only the blocks on the picture, but a scan of several components holds whole MCUs.
        So those scans are also read alone, as a picture of that larger size.
        """
        grown = bytearray(data)
        sides = (count * side for count, side in zip(self.mcus, self._mcu, strict=True))
        grown[self._size_at : self._size_at + 4] = b"".join(min(x, 65500).to_bytes(2) for x in sides)
        single = [scan for scan in self.scans if len(scan.codes) == 1]
        has_more = len(single) < len(self.scans) and grown != data
        views = [self._coded(grown, single)] if has_more else []
        views += [self._coded(data, [])] if single or not has_more else []
        planes = self.blank_planes()
        for components in _read_by_libjpeg(views):
            for plane, blocks in zip(planes, components, strict=True):
                rows, cols = blocks.shape[:2]
                blocks.reshape(rows, cols, 64).take(ZIGZAG, 2, plane.blocks[:rows, :cols], "clip")
        if any(x.blocks.max() > LIMIT or x.blocks.min() < -LIMIT for x in planes):
            raise Unusual("its coefficients are out of range")
        return planes

    def _coded(self, data: bytes | bytearray, without: list[Scan]) -> bytes:
        """Returns the JPEG without its metadata and these scans."""
        ends, skipped = {x.header.start: x.end for x in self.scans}, {x.header.start for x in without}
        kept = (x for kind, x in segments(bytes(data)) if kind < 0xE0 and x.start not in skipped)
        return b"".join([data[:2], *(data[x.start : ends.get(x.start, x.stop)] for x in kept)])


def _code(counts: bytes, symbols: bytes) -> Code:
    """Builds the canonical code that has these many symbols of each length from 1 to 16."""
    lengths, code = np.repeat(np.arange(1, 17), list(counts)), np.zeros((2, 256), int)
    shares = 1 << (16 - lengths)
    code[:, list(symbols)] = (np.cumsum(shares) - shares) // shares, lengths
    return code


def _read_by_libjpeg(files: list[bytes]) -> list[list[Int16[np.ndarray, "rows cols 8 8"]]]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(index)) for index in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        settings = os.environ | {"TMPDIR": folder, "OPENBLAS_NUM_THREADS": "1"}
        ended = subprocess.run([sys.executable, "-Pc", _READER, *paths], capture_output=True, env=settings)
        if b"OSError: [Errno" in ended.stderr:
            raise OSError(None, "it cannot be written")
        if ended.returncode:
            cause = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise Unusual(f"jpeglib did not read it ({cause or ended.returncode})")
        return [list(np.load(io.BytesIO(path.with_suffix(".npz").read_bytes())).values()) for path in paths]
