"""Fixed-point arithmetic, in which entropy models run when they code a file.

An int32 array holds the real value times `ONE`. A layer that is given one reads its weights from the
collection `INTEGERS` instead of "params", and its result is the same integer on every device.
"""

from collections.abc import Callable
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int8, Int32, Num

from licjax.compilation.compiler import barrier
from licjax.compilation.scoped import Scoped

INTEGERS = "integers"
FRACTION_BITS = 10
ONE = 1 << FRACTION_BITS

_INPUT_FRACTION_BITS = 7  # A linear layer reads 16 bits: steps of 1/128, up to about ±255.
_INPUT_LIMIT = 127 * 256 + 127  # The most that two signed bytes hold as 256·high + low.
_WEIGHT_SUM_LIMIT = 1 << 17  # With this bound on Σ|weight|, a quarter of any sum of products fits in int32.
_WEIGHT_LIMIT = 1 << 13  # It keeps the multiplier, which carries the weights' scale, within int32.
_RESCALE_BITS = 9
_GAIN = 2.0 ** (FRACTION_BITS - _INPUT_FRACTION_BITS + 2 + _RESCALE_BITS)
_EXACT_IN_FLOAT32 = 1 << 24

_Batch = Int32[Array, "batch ..."]
_Product = Callable[[Array, Array], Array]

allowing_floats = Scoped(True)
"""Layers with small inputs multiply exactly in float32. The checks forbid that, to find any other float."""


class IntegerWeights(NamedTuple):
    """A linear layer with 8-bit weights. Each output has its own scale, multiplier / 2**shift."""

    kernel: Int8[np.ndarray | Array, "*groups_and_inputs outputs"]
    shift: Int32[np.ndarray | Array, "*groups outputs"]
    multiplier: Int32[np.ndarray | Array, "*groups outputs"]
    limit: Int32[np.ndarray | Array, "*groups outputs"]
    """The largest shifted sum whose product with the multiplier cannot overflow."""
    bias: Int32[np.ndarray | Array, "*groups outputs"]


def is_fixed(x: Num[Array, "..."]) -> bool:
    return jnp.issubdtype(x.dtype, jnp.integer)


def unit(like: Num[Array, "..."]) -> int:
    """Returns 1 in the representation of this array. In an entropy model, x + 2 is `x + 2 * unit(x)`."""
    return ONE if is_fixed(like) else 1


def from_float(x: Float[np.ndarray, "..."]) -> Int32[np.ndarray, "..."]:
    return np.rint(np.clip(np.asarray(x, np.float64) * ONE, -(2**29), 2**29)).astype(np.int32)


def round_shift(x: Int32[Array, "..."], bits: int | Int32[np.ndarray | Array, "..."]) -> Int32[Array, "..."]:
    """Divides by 2**bits, and rounds halves up."""
    return (x + ((1 << bits) >> 1)) >> bits


def divide(x: Int32[Array, "..."], by: int | Int32[Array, "..."]) -> Int32[Array, "..."]:
    """Divides by a positive whole number, and rounds halves up."""
    return (x + by // 2) // by


def parameter(
    module: nn.Module, name: str, initialiser: Callable[..., Array], shape: tuple[int, ...]
) -> Num[Array, "..."]:
    """Stands in for `module.param` in an entropy model, and gives fixed point when coding."""
    if module.has_variable(INTEGERS, name):
        return module.get_variable(INTEGERS, name)
    return module.param(name, initialiser, shape)


def integer_weights(
    kernel: Float[np.ndarray, "*groups_and_inputs outputs"], bias: Float[np.ndarray, "*groups outputs"]
) -> IntegerWeights:
    """Converts a float layer, by operations that give the same result on every machine."""
    matrix = np.clip(np.asarray(kernel, np.float64), -_WEIGHT_LIMIT, _WEIGHT_LIMIT)
    matrix = matrix.reshape(*bias.shape[:-1], -1, bias.shape[-1])
    magnitude = np.abs(matrix)
    unit = np.maximum(magnitude.max(axis=-2, keepdims=True), 2.0**-20) / 127
    # These are whole numbers, so the order of summation does not matter.
    weight_sum = np.ceil(magnitude / unit).sum(axis=-2, keepdims=True)
    unit *= np.maximum(weight_sum / _WEIGHT_SUM_LIMIT, 1.0)

    shift = np.maximum(7 - np.frexp(unit * _GAIN)[1], 0)
    multiplier = np.clip(np.ceil(np.ldexp(unit * _GAIN, shift)), 1, 2**30)
    weights = np.clip(np.rint(matrix / np.ldexp(multiplier / _GAIN, -shift)), -127, 127)
    shift, multiplier = (part.reshape(bias.shape).astype(np.int32) for part in (shift, multiplier))
    weights = weights.astype(np.int8).reshape(kernel.shape)
    return IntegerWeights(weights, shift, multiplier, 2**30 // multiplier, from_float(bias))


def weight_error(kernel: Float[np.ndarray, "*shape"], weights: IntegerWeights) -> Float[np.ndarray, "*shape"]:
    """Returns what rounding to 8 bits has lost of the kernel, which a second layer can carry."""
    unit = np.ldexp(np.asarray(weights.multiplier) / _GAIN, -np.asarray(weights.shift))[..., None, :]
    rounded = np.asarray(weights.kernel).reshape(*unit.shape[:-2], -1, unit.shape[-1]) * unit
    return np.asarray(kernel, np.float64) - rounded.reshape(kernel.shape)


def linear(weights: IntegerWeights, x: _Batch, product: _Product, small_inputs: bool = False) -> _Batch:
    """Applies a layer whose `product(inputs, kernel)` is bilinear and sums int8 products in int32."""
    x = round_shift(barrier(x), FRACTION_BITS - _INPUT_FRACTION_BITS)
    exact = _EXACT_IN_FLOAT32 // (127 * weights.kernel.size // weights.bias.size)
    most = min(exact, _INPUT_LIMIT) if small_inputs else _INPUT_LIMIT
    multiply = _quarter_at_once if small_inputs and allowing_floats.get() else _quarter_by_bytes
    quarter = multiply(jnp.clip(x, -most, most), jnp.asarray(weights.kernel), product)
    shift, multiplier, limit, bias = (jnp.broadcast_to(part, quarter.shape) for part in weights[1:])
    scaled = jnp.clip(round_shift(quarter, shift), -limit, limit) * multiplier
    return barrier(round_shift(scaled, _RESCALE_BITS) + bias)


def _quarter_at_once(x: _Batch, kernel: Int8[Array, "..."], product: _Product) -> _Batch:
    """Returns product / 4 through float32, which holds every partial sum exactly in any order."""
    with jax.default_matmul_precision("highest"):
        return product(x.astype(jnp.float32), kernel.astype(jnp.float32)).astype(jnp.int32) >> 2


def _quarter_by_bytes(x: _Batch, kernel: Int8[Array, "..."], product: _Product) -> _Batch:
    """Returns product / 4. The input's high and low bytes pass through as one batch of twice the size."""
    high = (x + 128) >> 8
    # On a CPU a selection is vectorised together with what comes before it, and a concatenation is not.
    is_high = np.array([True, False]).reshape(2, *[1] * x.ndim)
    both = jnp.where(is_high, high[None], (x - (high << 8))[None]).astype(jnp.int8)
    high, low = jnp.split(product(both.reshape(-1, *x.shape[1:]), kernel), 2)
    return (high << 6) + (low >> 2)
