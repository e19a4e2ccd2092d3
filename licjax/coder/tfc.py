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

from licjax.coder.tables import SKIP, Tables
from licjax.errors import LicjaxError

# A TensorFlow handle cannot pass through a JAX program, so the program carries its number. The library
# only borrows the stream, which therefore stays here beside the handle.
_open_decoders: dict[int, tuple[Any, Any]] = {}
_numbers = itertools.count()


@functools.cache
def library() -> tuple[Any, Any]:
    """TensorFlow and the compression ops."""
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
        return io_callback(_open, jax.ShapeDtypeStruct((), jnp.int32), tables.lookup, words, ordered=True)

    def read(
        self, state: Int[Array, ""], tables: Tables, rows: Int[Array, "count"]
    ) -> tuple[Int[Array, ""], Int[Array, "count"]]:
        symbols = io_callback(_read, jax.ShapeDtypeStruct(rows.shape, jnp.int32), state, rows, ordered=True)
        return state, jnp.where(rows == SKIP, 0, symbols + jnp.asarray(tables.lowest)[rows])

    def close(self, state: Int[Array, ""]) -> None:
        io_callback(_close, None, state, ordered=True)


def _open(lookup: Int[Array, "entries"], words: UInt16[Array, "capacity"]) -> np.int32:
    tf, ops = library()
    number = next(_numbers)
    with tf.device("CPU"):
        borrowed = tf.constant(np.asarray(words).astype(">u2").tobytes()), tf.constant(np.array(lookup))
        _open_decoders[number] = ops.create_range_decoder(*borrowed), borrowed
    return np.int32(number)


def _read(number: Int[Array, ""], rows: Int[Array, "count"]) -> Int[np.ndarray, "count"]:
    tf, ops = library()
    key, wanted = np.asarray(number).item(), np.asarray(rows)
    coded = wanted != SKIP
    symbols = np.zeros(wanted.shape, np.int32)
    if coded.any():
        handle, borrowed = _open_decoders[key]
        with tf.device("CPU"):
            handle, decoded = ops.entropy_decode_index(handle, wanted[coded], [int(coded.sum())], tf.int32)
        _open_decoders[key], symbols[coded] = (handle, borrowed), decoded.numpy()
    return symbols


def _close(number: Int[Array, ""]) -> None:
    del _open_decoders[np.asarray(number).item()]
