"""Range-codes values against banks of integer probability tables. Both back ends write the same bytes."""

import dataclasses
from typing import Any, Protocol

import numpy as np
from jaxtyping import Array, Int, UInt16

from licjax.coder import range_decoder, range_encoder, tfc
from licjax.coder.tables import MAX_GAMMA_BITS, PRECISION, Tables
from licjax.errors import LicjaxError


class Coder(Protocol):
    """The methods that a back end offers."""

    def encode(
        self, tables: Tables, rows: Int[np.ndarray, "count"], values: Int[np.ndarray, "count"]
    ) -> bytes:
        """Codes each value with its row, leaving out those whose row is SKIP."""

    def open(self, tables: Tables, words: UInt16[Array, "capacity"]) -> Any:
        """Returns the state in which reading starts. Works under `jax.jit`."""

    def read(self, state: Any, tables: Tables, rows: Int[Array, "count"]) -> tuple[Any, Int[Array, "count"]]:
        """Returns the next state, and a value for each row. Works inside `lax.scan`."""

    def close(self, state: Any) -> None:
        """Releases what `open` took. Works under `jax.jit`."""


def max_stream_bytes(count: int) -> int:
    """Bounds the length of a stream: each value may be an escape, and each symbol may waste a bit."""
    return count * (PRECISION + 1 + 2 * MAX_GAMMA_BITS + 1) // 8 + 8


def to_words(stream: bytes, count: int) -> UInt16[np.ndarray, "capacity"]:
    """Pads a stream with zeros to a length that depends only on the number of values in it.

    That keeps the stream's own length out of the shapes that a decoder is compiled for.
    """
    words = np.zeros(max_stream_bytes(count) // 2 + 2, np.uint16)
    used = np.frombuffer(stream + b"\0" * (len(stream) % 2), ">u2")[: len(words) - 1]
    words[: len(used)] = used
    return words


@dataclasses.dataclass(frozen=True)
class JaxCoder:
    """The default back end, which needs nothing but JAX."""

    encode = staticmethod(range_encoder.encode)
    read = staticmethod(range_decoder.read)

    def open(self, tables: Tables, words: UInt16[Array, "capacity"]) -> range_decoder.State:
        return range_decoder.start(words)

    def close(self, state: range_decoder.State) -> None:
        """Does nothing, since the state holds only arrays."""


_CODERS: dict[str, Coder] = {"jax": JaxCoder(), "tfc": tfc.TfcCoder()}


def get_coder(name: str) -> Coder:
    if name not in _CODERS:
        raise LicjaxError(f"there is no coder named {name!r}; choose {' or '.join(_CODERS)}")
    if name == "tfc":
        tfc.library()
    return _CODERS[name]
