"""Range coding against banks of integer probability tables."""

import dataclasses

from jaxtyping import Array, UInt16

from licjax.coder import range_decoder, range_encoder, tfc
from licjax.coder.backend import Coder
from licjax.coder.tables import Tables
from licjax.errors import LicjaxError


@dataclasses.dataclass(frozen=True)
class JaxCoder:
    """The default back end, which needs nothing but JAX."""

    encode = staticmethod(range_encoder.encode)
    read = staticmethod(range_decoder.read)

    def open(self, tables: Tables, words: UInt16[Array, "capacity"]) -> range_decoder.State:
        return range_decoder.start(words)

    def close(self, state: range_decoder.State) -> None:
        """The state is all there is."""


_CODERS: dict[str, Coder] = {"jax": JaxCoder(), "tfc": tfc.TfcCoder()}


def get_coder(name: str) -> Coder:
    if name not in _CODERS:
        raise LicjaxError(f"there is no coder named {name!r}; choose {' or '.join(_CODERS)}")
    if name == "tfc":
        tfc.library()
    return _CODERS[name]
