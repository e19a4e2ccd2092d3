import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from licjax.coder import get_coder, max_stream_bytes, to_words
from licjax.coder.tables import MAX_GAMMA_BITS, SKIP, TOTAL, tabulate
from licjax.errors import LicjaxError

COUNT = 240


def random_tables(seed):
    """Sizes are fixed so that the decoder compiles once. The probabilities run from even to extreme."""
    rng = np.random.default_rng(seed)
    sizes = np.array([1, 2, 3, 17, 300, 2])
    masses = [rng.dirichlet(np.full(size + 1, rng.choice([0.02, 1.0, 50.0]))) for size in sizes]
    edges = np.concatenate([np.concatenate([[0], np.cumsum(mass[:-1])]) for mass in masses])
    return tabulate(edges, sizes, rng.integers(-5, 5, len(sizes)))


def random_message(seed):
    rng, tables = np.random.default_rng(seed), random_tables(seed)
    rows = rng.integers(0, len(tables.size), COUNT).astype(np.int32)
    counts = rng.integers(0, TOTAL, COUNT) * (seed % 7 != 0)
    cdfs = [
        tables.lookup[start : start + size + 1] for start, size in zip(tables.start, tables.size, strict=True)
    ]
    values = np.array(
        [np.searchsorted(cdfs[row], at, "right") - 1 for row, at in zip(rows, counts, strict=True)]
    )
    far = rng.integers(-(2**19), 2**19, COUNT) >> rng.integers(0, 20, COUNT)
    values = np.where(rng.random(COUNT) < rng.choice([0, 0.05, 1]), far, values + tables.lowest[rows])
    rows[rng.random(COUNT) < rng.choice([0, 0.3, 0.99])] = SKIP
    return tables, rows, np.where(rows == SKIP, 0, values).astype(np.int32)


def encode_by_the_book(tables, rows, values):
    """docs/format.md, in Python's unbounded integers."""
    low, width, length = 0, 2**32, 4

    def put(u, v, precision):
        nonlocal low, width, length
        a, b = width * u >> precision, width * v >> precision
        low, width = low + a, b - a
        if width <= 2**16:
            low, width, length = low << 16, width << 16, length + 2

    for row, value in zip(rows.tolist(), values.tolist(), strict=True):
        if row == SKIP:
            continue
        v, e = value - int(tables.lowest[row]), int(tables.size[row])
        entry = tables.start[row] + (v if 0 <= v < e else e)
        put(*tables.lookup[entry : entry + 2].tolist(), 16)
        if not 0 <= v < e:
            digits = f"{-v if v < 0 else v - e + 1:b}"
            for bit in map(int, "0" * (len(digits) - 1) + digits + str(int(v < 0))):
                put(bit, bit + 1, 1)
    number = next(n for unit in (2**32, 2**24, 2**16) if (n := -(-low // unit) * unit) < low + width)
    return number.to_bytes(length).rstrip(b"\0")


@functools.partial(jax.jit, static_argnums=0)
def read_in_planes(coder, tables, words, rows):
    state, values = jax.lax.scan(
        lambda state, plane: coder.read(state, tables, plane), coder.open(tables, words), rows.reshape(4, -1)
    )
    coder.close(state)
    return values.ravel()


def test_each_back_end_writes_and_reads_the_specified_bytes(coder_name):
    coder = get_coder(coder_name)
    for seed in range(150):
        tables, rows, values = random_message(seed)
        stream = encode_by_the_book(tables, rows, values)
        assert coder.encode(tables, rows, values) == stream
        np.testing.assert_array_equal(read_in_planes(coder, tables, to_words(stream, COUNT), rows), values)


def test_a_stream_of_several_chunks_carries_across_them(coder_name):
    tables, rows, values = random_message(1)
    rows, values = np.tile(np.maximum(rows, 0), 300), np.tile(values, 300)
    values[::3] = values[1::3] = tables.lowest[0]  # Fewer escapes keep the long integers of the book short.
    rows[::3] = rows[1::3] = 0
    assert get_coder(coder_name).encode(tables, rows, values) == encode_by_the_book(tables, rows, values)


def test_nothing_to_code_takes_no_bytes(coder_name):
    assert get_coder(coder_name).encode(random_tables(0), np.full(3, SKIP), np.zeros(3, np.int32)) == b""


def test_the_farthest_values_fit_the_bound_on_length():
    coder, tables = get_coder("jax"), tabulate(np.array([0.0, 1.0]), np.array([1]), np.array([0]))
    rows, values = np.zeros(COUNT, np.int32), np.tile(np.int32([1, -1]), COUNT // 2) * (2**MAX_GAMMA_BITS - 1)
    stream = coder.encode(tables, rows, values)
    assert 0.9 * max_stream_bytes(COUNT) < len(stream) <= max_stream_bytes(COUNT)
    np.testing.assert_array_equal(read_in_planes(coder, tables, to_words(stream, COUNT), rows), values)
    with pytest.raises(ValueError, match="outside its table"):
        coder.encode(tables, rows, 2 * values)


@pytest.mark.parametrize(
    "stream", [b"", b"\xff" * 9000, b"\xff\xff", np.random.default_rng(0).bytes(99)], ids=len
)
def test_any_bytes_decode_to_bounded_values(coder_name, stream):
    """The third is an escape that only zeros follow."""
    tables = tabulate(np.array([0.0, 1.0]), np.array([1]), np.array([0]))
    values = read_in_planes(get_coder(coder_name), tables, to_words(stream, COUNT), np.zeros(COUNT, np.int32))
    assert np.abs(values).max() <= 2**MAX_GAMMA_BITS


@pytest.mark.tfc
@pytest.mark.skipif(sys.platform != "linux", reason="sets the process's cores")
def test_a_long_stream_is_read_on_one_core():
    pytest.importorskip("tensorflow_compression_ops")
    script = (
        f"import os; os.sched_setaffinity(0, [{max(os.sched_getaffinity(0))}]);"
        "from test_range_coder import *;"
        "coder, (tables, rows, values) = get_coder('tfc'), random_message(1);"
        "rows, values = np.tile(rows, 600), np.tile(values, 600);"
        "words = to_words(coder.encode(tables, rows, values), len(rows));"
        "assert (read_in_planes(coder, tables, words, rows) == values).all()"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True, timeout=120)


def test_every_symbol_has_a_count_even_where_the_cdf_dips():
    tables = tabulate(np.array([0, 0.5, 0.4999, 1.0, 0.25, 0.75]), np.array([3, 1]), np.array([0, 0]))
    assert tables.lookup.tolist() == [-16, 0, 32767, 32768, 65535, 65536, -16, 0, 32768, 65536]


def test_an_unknown_coder_is_refused():
    with pytest.raises(LicjaxError, match="choose jax or tfc"):
        get_coder("ans")


@pytest.mark.parametrize("length", [4, COUNT])
def test_skipping_changes_nothing_at_the_narrowest_width(coder_name, length):
    """Symbols with one count leave a width of 1, which grows to exactly 2**16."""
    tables = tabulate(np.array([0, 0.3, 0.3, 1.0]), np.array([3]), np.array([0]))
    rows, values = np.zeros(COUNT, np.int32), np.ones(COUNT, np.int32)
    rows[1::2], rows[length:] = SKIP, SKIP
    coder, stream = get_coder(coder_name), encode_by_the_book(tables, rows, values)
    assert tables.lookup[tables.start[0] + 2] - tables.lookup[tables.start[0] + 1] == 1
    assert coder.encode(tables, rows, values) == stream
    read = read_in_planes(coder, tables, to_words(stream, COUNT), rows)
    np.testing.assert_array_equal(read[rows != SKIP], 1)
