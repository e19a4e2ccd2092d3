"""tensorflow-compression's own range coder, reached from jitted code through ordered callbacks."""

import dataclasses
import functools
import itertools
import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback
from jaxtyping import Array, Int, UInt16

from licjax.coder.tables import MAX_GAMMA_BITS, SKIP, Tables
from licjax.errors import LicjaxError

# A TensorFlow handle cannot pass through a JAX program, so the program carries its number. The library
# only borrows the stream, which therefore stays here beside the handle.
_open_decoders: dict[int, tuple[Any, Any]] = {}
_numbers = itertools.count()
# JAX copies a callback's argument of over 100 kB in XLA's threads, which may all be waiting for callbacks.
_PIECE_BYTES = 96_000
# The library reads an escape until it meets a 1, which zeros after a stream's end never give. So bytes that
# no sound stream reaches follow it: this many times its capacity, which is more than any symbols can use up.
_GUARD, _GUARD_LENGTHS = b"\x55", 5


@functools.cache
def library() -> tuple[Any, Any]:
    """Imports TensorFlow and the compression ops, and returns both."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1":  # JAX's default, at which the import is noisy.
        os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    try:
        import tensorflow
        import tensorflow_compression_ops
    except ImportError:
        raise LicjaxError(
            "the tfc coder needs tensorflow-compression-ops; install licjax with its [tfc] extra, "
            "or use the jax coder, which reads and writes the same bytes"
        ) from None
    return tensorflow, tensorflow_compression_ops


@dataclasses.dataclass(frozen=True)
class TfcCoder:
    def encode(
        self, tables: Tables, rows: Int[np.ndarray, "count"], values: Int[np.ndarray, "count"]
    ) -> bytes:
        tf, ops = library()
        coded = rows != SKIP
        symbols = values[coded] - np.asarray(tables.lowest)[rows[coded]]
        with tf.device("CPU"):
            handle = ops.create_range_encoder([], np.asarray(tables.lookup))
            handle = ops.entropy_encode_index(handle, rows[coded].astype(np.int32), symbols.astype(np.int32))
            return ops.entropy_encode_finalize(handle).numpy().rstrip(b"\0")

    def open(self, tables: Tables, words: UInt16[Array, "capacity"]) -> Int[Array, ""]:
        number = jax.ShapeDtypeStruct((), jnp.int32)
        return io_callback(_open, number, _in_pieces(tables.lookup), _in_pieces(words), ordered=True)

    def read(
        self, state: Int[Array, ""], tables: Tables, rows: Int[Array, "count"]
    ) -> tuple[Int[Array, ""], Int[Array, "count"]]:
        values = jax.ShapeDtypeStruct(rows.shape, jnp.int32)
        symbols = io_callback(_read, values, state, _in_pieces(rows), ordered=True)
        return state, jnp.where(rows == SKIP, 0, symbols + jnp.asarray(tables.lowest)[rows])

    def close(self, state: Int[Array, ""]) -> None:
        io_callback(_close, None, state, ordered=True)


def _in_pieces(values: Int[np.ndarray | Array, "count"]) -> list[Int[np.ndarray | Array, "_"]]:
    step = _PIECE_BYTES // values.dtype.itemsize
    return [values[start : start + step] for start in range(0, max(len(values), 1), step)]


def _joined(pieces: list[Int[Array, "_"]]) -> Int[np.ndarray, "count"]:
    return np.concatenate([np.asarray(piece) for piece in pieces])


def _open(lookup: list[Int[Array, "_"]], words: list[UInt16[Array, "_"]]) -> np.int32:
    tf, ops = library()
    number, stream = next(_numbers), _joined(words).astype(">u2").tobytes()
    with tf.device("CPU"):
        borrowed = tf.constant(stream + _GUARD * (_GUARD_LENGTHS * len(stream))), tf.constant(_joined(lookup))
        _open_decoders[number] = ops.create_range_decoder(*borrowed), borrowed
    return np.int32(number)


def _read(number: Int[Array, ""], rows: list[Int[Array, "_"]]) -> Int[np.ndarray, "count"]:
    tf, ops = library()
    key, wanted = np.asarray(number).item(), _joined(rows)
    coded = wanted != SKIP
    symbols = np.zeros(wanted.shape, np.int32)
    if coded.any():
        handle, borrowed = _open_decoders[key]
        with tf.device("CPU"):
            handle, decoded = ops.entropy_decode_index(handle, wanted[coded], [int(coded.sum())], tf.int32)
        _open_decoders[key], symbols[coded] = (handle, borrowed), decoded.numpy()
    return symbols.clip(-(2**MAX_GAMMA_BITS), 2**MAX_GAMMA_BITS)  # Latents have 16 bits.


def _close(number: Int[Array, ""]) -> None:
    del _open_decoders[np.asarray(number).item()]
