"""What a range coder offers. The back ends write the same bytes."""

from typing import Any, Protocol

import numpy as np
from jaxtyping import Array, Int, UInt16

from licjax.coder.tables import MAX_GAMMA_BITS, PRECISION, Tables


class Coder(Protocol):
    def encode(
        self, tables: Tables, rows: Int[np.ndarray, "count"], values: Int[np.ndarray, "count"]
    ) -> bytes:
        """Codes each value with its row, leaving out those whose row is SKIP."""

    def open(self, tables: Tables, words: UInt16[Array, "capacity"]) -> Any:
        """The state in which reading starts. Works under `jax.jit`."""

    def read(self, state: Any, tables: Tables, rows: Int[Array, "count"]) -> tuple[Any, Int[Array, "count"]]:
        """The next values and the state after them. Works inside `lax.scan`."""

    def close(self, state: Any) -> None:
        """Releases what `open` took. Works under `jax.jit`."""


def max_stream_bytes(count: int) -> int:
    """No stream of this many values is longer: each may be an escape, and each symbol may waste a bit."""
    return count * (PRECISION + 1 + 2 * MAX_GAMMA_BITS + 1) // 8 + 8


def to_words(stream: bytes, count: int) -> UInt16[np.ndarray, "capacity"]:
    """A stream padded with zeros to a length that depends only on the number of values in it.

    That keeps the stream's own length out of the shapes that a decoder is compiled for.
    """
    words = np.zeros(max_stream_bytes(count) // 2 + 2, np.uint16)
    used = np.frombuffer(stream + b"\0" * (len(stream) % 2), ">u2")[: len(words) - 1]
    words[: len(used)] = used
    return words
