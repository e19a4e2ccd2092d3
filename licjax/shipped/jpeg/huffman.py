"""Writes a JPEG's scan from its coefficients, as ITU-T T.81 defines it and as libjpeg ends its runs.

Every field of bits gets a key that says where it belongs. Sorting by those gives the order of the scan.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Int16

from licjax.coder.tables import ragged_indices
from licjax.shipped.jpeg.frame import Frame, Scan
from licjax.shipped.jpeg.surroundings import Plane

_AT_ONCE = 2048  # MCUs, so that the arrays stay in the cache.
_SIXTEEN_ZEROS = 0xF0
_LONGEST_RUN, _MOST_WAITING_BITS = 0x7FFF, 937
_KEYS = 256  # For each block: its DC, then a symbol and refining bits for each coefficient, and last padding.
_SIZES = np.frexp(np.arange(1 << 16))[1].astype(int)

Numbers = Int[np.ndarray, "count"]
Blocks = Int16[np.ndarray, "mcus blocks coefficients"]


class _Fields(NamedTuple):
    keys: Numbers
    bits: Numbers
    lengths: Numbers


def scan_data(frame: Frame, scan: Scan, planes: Sequence[Plane], padding: int) -> bytes:
    """Returns the scan's bytes. `padding` is the bit that fills the last byte of each restart interval."""
    blocks, owners = _in_mcus(frame, scan, planes)
    count, interval = len(blocks), scan.interval or len(blocks)
    dc_codes, ac_codes = np.array([scan.codes[x] for x in owners]).transpose(1, 2, 0, 3).reshape(2, 2, -1)
    dc, ac = blocks[..., 0] >> scan.shift, blocks[..., int(scan.first == 0) :]
    changes = _changes(dc, owners, interval)
    runs = _runs(ac, scan, interval) if frame.is_progressive and scan.last else None
    pieces, waiting = [], _Fields(*np.array([[-1], [0], [0]]))
    for start in range(0, count, _AT_ONCE):
        some, fields = slice(start, start + _AT_ONCE), [waiting]
        keys = np.arange(dc[some].size) * _KEYS
        tables = np.resize(256 * np.arange(len(owners)), len(keys))
        if scan.first == 0 and scan.is_refining:
            fields.append(_Fields(keys, dc[some].ravel() & 1, np.ones_like(keys)))
        elif scan.first == 0:
            fields.append(_Fields(keys, *_sized(dc_codes, tables, changes[some].ravel())))
        if scan.last:
            ending = None if runs is None else runs[some]
            fields += _ac_fields(ac[some].reshape(len(keys), -1), scan, ac_codes, tables, ending)
        done = np.arange(start, min(some.stop, count)) + 1
        ends = done[(done % interval == 0) | (done == count)]
        markers = (ends[ends < count] // interval - 1) % 8
        piece, waiting = _packed(fields, (ends - start) * len(owners) * _KEYS - 1, markers, padding)
        pieces.append(piece)
    return b"".join(pieces)


def _in_mcus(frame: Frame, scan: Scan, planes: Sequence[Plane]) -> tuple[Blocks, list[int]]:
    """Returns the scan's coefficients, and the component of each block of an MCU."""
    parts, owners = [], []
    for index in scan.codes:
        blocks = planes[index].blocks[..., scan.first : scan.last + 1]
        (rows, cols), (across, down, _) = frame.mcus, frame.components[index]
        if len(scan.codes) == 1:
            (rows, cols), across, down = frame.covering(index), 1, 1
        grid = blocks[: rows * down, : cols * across].reshape(rows, down, cols, across, -1).swapaxes(1, 2)
        parts.append(grid.reshape(rows * cols, down * across, -1))
        owners += [index] * (down * across)
    return np.concatenate(parts, axis=1), owners


def _changes(dc: Int16[np.ndarray, "mcus blocks"], owners: list[int], interval: int) -> np.ndarray:
    """Returns each DC less the one before it in its component, or less 0 after a restart."""
    before = np.zeros_like(dc)
    for index in set(owners):
        own = np.flatnonzero(np.array(owners) == index)
        before[:, own] = np.roll(dc[:, own], 1)
        before[::interval, own[0]] = 0
    return dc - before


def _sized(codes: np.ndarray, symbols: Numbers, values: Numbers) -> tuple[Numbers, Numbers]:
    """Adds each value's size to its symbol, and returns that code followed by the value's bits."""
    sizes = _SIZES[np.abs(values)]
    bits, lengths = codes.take(symbols + sizes, axis=1)
    return bits << sizes | (values - (values < 0)) & ((1 << sizes) - 1), lengths + sizes


def _kinds(ac: np.ndarray, scan: Scan) -> tuple[np.ndarray, Bool[np.ndarray, "..."], Bool[np.ndarray, "..."]]:
    """Returns the magnitudes, where a first 1 appears in this scan, and where an earlier scan had one."""
    magnitudes = np.abs(ac) >> scan.shift
    is_old = magnitudes > 1 if scan.is_refining else np.zeros(ac.shape, bool)
    return magnitudes, (magnitudes > 0) & ~is_old, is_old


def _ac_fields(
    ac: Int16[np.ndarray, "blocks band"], scan: Scan, codes: np.ndarray, tables: Numbers, runs: Numbers | None
) -> Iterator[_Fields]:
    """A symbol's key is the first place that it covers, among those of its block that are not old."""
    magnitudes, is_new, is_old = _kinds(ac, scan)
    found = np.flatnonzero(is_new)
    block = found // ac.shape[1]
    place = found - block * ac.shape[1]
    if scan.is_refining:
        places, old = np.cumsum(~is_old, axis=1) - ~is_old, np.flatnonzero(is_old)
        keys = old // ac.shape[1] * _KEYS + 2 * places.take(old) + 2
        yield _Fields(keys, magnitudes.take(old) & 1, np.ones_like(old))
        place = places.take(found)
    start = np.where(np.diff(block, prepend=-1), 0, np.roll(place, 1) + 1)
    zeros, keys = place - start, block * _KEYS + 2 * start + 1
    values = magnitudes.take(found) * np.sign(ac.take(found))
    yield _Fields(keys + 2 * (zeros & ~15), *_sized(codes, tables[block] + (zeros & 15) * 16, values))
    long = np.flatnonzero(zeros > 15)
    which, index = ragged_indices(zeros[long] >> 4)
    yield _Fields(keys[long[which]] + 32 * index, *codes[:, tables[block[long[which]]] + _SIXTEEN_ZEROS])

    after, last = np.zeros(len(ac), int), np.diff(block, append=-1) != 0
    after[block[last]] = place[last] + 1
    runs = (~is_new[:, -1]).astype(int) if runs is None else runs
    ending = np.flatnonzero(runs)
    sizes = _SIZES[runs[ending]] - 1
    bits, lengths = codes[:, tables[ending] + 16 * sizes]
    keys = ending * _KEYS + 2 * after[ending] + 1
    yield _Fields(keys, bits << sizes | runs[ending] - (1 << sizes), lengths + sizes)


def _runs(ac: Blocks, scan: Scan, interval: int) -> Numbers:
    """Returns, for each block of a progressive scan, how many blocks its end-of-band symbol serves, or 0."""
    _, is_new, is_old = _kinds(ac[:, 0], scan)
    is_open, is_restart = ~is_new[:, -1], np.arange(len(ac)) % interval == 0
    goes_on = ~is_new.any(axis=1) & np.roll(is_open, 1) & ~is_restart
    bounds, runs = np.append(np.flatnonzero(~goes_on), len(ac)), np.zeros(len(ac), int)
    runs[bounds[:-1]] = np.diff(bounds) * is_open[bounds[:-1]]
    trailing = (
        is_old & ~np.logical_or.accumulate(is_new[:, ::-1], axis=1)[:, ::-1] if is_old.any() else is_old
    )
    waiting = np.append(0, np.cumsum(trailing.sum(axis=1)))
    too_long = (np.diff(waiting[bounds]) > _MOST_WAITING_BITS) | (np.diff(bounds) > _LONGEST_RUN)
    for start, end in zip(bounds[:-1][too_long], bounds[1:][too_long], strict=True):
        while start < end:
            full = np.searchsorted(waiting, waiting[start] + _MOST_WAITING_BITS, "right")
            runs[start] = min(full, start + _LONGEST_RUN, end) - start
            start += runs[start]
    return runs


def _packed(fields: list[_Fields], ends: Numbers, markers: Numbers, padding: int) -> tuple[bytes, _Fields]:
    """Pads at the keys `ends`, and puts restart markers there. Returns whole bytes, and the last bits."""
    keys, bits, lengths = (
        np.concatenate(x) for x in zip(*fields, _Fields(ends, 0 * ends, 0 * ends), strict=True)
    )
    order = np.argsort(keys, kind="stable")
    bits, lengths, pads = bits[order], lengths[order], np.flatnonzero(order >= len(order) - len(ends))
    lengths[pads] = -np.diff(np.cumsum(lengths)[pads], prepend=0) % 8
    bits[pads] = padding * ((1 << lengths[pads]) - 1)
    # A field has at most 32 bits, so it lies in the word where it ends and the one before.
    stops = np.cumsum(lengths)
    word, shifted, total = (stops + 31) >> 5, bits << (-stops & 31), stops[-1]
    words = np.bincount(word, shifted & 0xFFFFFFFF, total // 32 + 3)
    words[:-1] += np.bincount(word, shifted >> 32, len(words))[1:]
    data = words[1:].astype(np.int64).astype(">u4").view(np.uint8)
    whole, rest = (
        data[: total // 8],
        _Fields(*np.array([[-1], [int(data[total // 8]) >> 8 - total % 8], [total % 8]])),
    )
    stuffed, marked = np.flatnonzero(whole == 0xFF) + 1, np.repeat(stops[pads[: len(markers)]] // 8, 2)
    added = np.append(0 * stuffed, np.stack([0 * markers + 0xFF, 0xD0 + markers], axis=1))
    return np.insert(whole, np.append(stuffed, marked), added).tobytes(), rest
