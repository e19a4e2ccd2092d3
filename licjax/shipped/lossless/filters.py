"""A linear prediction of each colour, which learns as it goes, by normalised least mean squares."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32

from licjax.compilation.compiler import barrier
from licjax.shipped.arithmetic import concatenate_rows
from licjax.shipped.lossless.evidence import LIMIT, UNIT_BITS
from licjax.shipped.lossless.forecast import Lanes, total
from licjax.shipped.lossless.history import TAPS

_OWN, _OTHER = 18, 6  # How many neighbours it reads of its own colour, and of each other one.
INPUTS = _OWN + 2 * _OTHER + 2

# It reads each neighbour less the closest nearer one. Such inputs are little alike, so it learns fast.
_PARENTS = np.array(
    [1, 2, 0, *(np.abs(np.subtract(TAPS[:x], TAPS[x])).sum(axis=1).argmin() for x in range(3, _OWN))]
)
_WEIGHT_BITS, _INPUT_BITS = 16, 2  # Weights stay within ±2, so a sum of products stays within 2**30.
_QUIET = 2048  # Inputs with less energy than this teach little.

Rows = Int32[Array, "inputs lanes"]


def slopes_of(differences: Int32[Array, "near 3 lanes"]) -> Int32[Array, "own 3 lanes"]:
    return barrier(_as_input(differences[:_OWN] - differences[_PARENTS]))


def inputs_of(slopes: Int32[Array, "own 3 lanes"], colour: int, earlier: list[Array]) -> Rows:
    """Returns a colour's inputs. `earlier` are the pixel's own two colours before this one, or zeros."""
    others = (slopes[:_OTHER, x] for x in range(3) if x != colour)
    return concatenate_rows(slopes[:, colour], *others, *map(_as_input, earlier))


def predict(weights: Rows, inputs: Rows) -> Lanes:
    return total((weights >> 4) * inputs) >> _WEIGHT_BITS - 4 + _INPUT_BITS - UNIT_BITS


def improved(weights: Rows, inputs: Rows, error: Lanes) -> Rows:
    """Returns the weights, moved half of the way to where they would have made no error."""
    gain = barrier(lax.div(error << 15, total(inputs * inputs) + _QUIET))
    return jnp.clip(weights + (gain[None] * inputs + 8 >> 4), -2 << _WEIGHT_BITS, (2 << _WEIGHT_BITS) - 1)


def _as_input(x: Int32[Array, "*shape"]) -> Int32[Array, "*shape"]:
    return jnp.clip(x, -LIMIT, LIMIT) >> UNIT_BITS - _INPUT_BITS
