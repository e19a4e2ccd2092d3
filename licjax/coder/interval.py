"""The range coder's interval arithmetic, in 32-bit integers.

A width lies in [2**16, 2**32] and is held modulo 2**32, so 0 stands for 2**32.
"""

import numpy as np
from jax import lax
from jaxtyping import Array, Bool, UInt32

FULL_WIDTH = np.uint32(0)
WORD_BITS = np.uint32(16)
_WORD_MASK = np.uint32(0xFFFF)
_ONE = np.uint32(1)


def share(width: UInt32[Array, ""], count: UInt32[Array, ""]) -> UInt32[Array, ""]:
    """Computes ⌊width · count / 2**16⌋ modulo 2**32, without a 64-bit product."""
    low = width & _WORD_MASK
    high = ((width - low - _ONE) >> WORD_BITS) + _ONE
    return high * count + ((low * count) >> WORD_BITS)


def narrow(
    width: UInt32[Array, ""], low: UInt32[Array, ""], high: UInt32[Array, ""]
) -> tuple[UInt32[Array, ""], UInt32[Array, ""], Bool[Array, ""]]:
    """Narrows to the counts [low, high). Returns the move, the new width, and whether it grew by a word.

    All the counts together stand for no symbol, and change nothing even at a width of 2**16.
    """
    offset = share(width, low)
    narrowed = share(width, high) - offset
    grew = (narrowed - _ONE <= _WORD_MASK) & (narrowed != width)
    return offset, lax.select(grew, narrowed << WORD_BITS, narrowed), grew
