"""Transcendental functions that give the same bits on every machine, for building integer tables.

`libm`, NumPy's vector routines and XLA each round these functions in their own way. The versions here use
only float64 operations that IEEE 754 defines exactly, one at a time and in a fixed order. Changing any of
them changes the file format.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float64

Reals = Float64[np.ndarray, "..."]
Function = Callable[[Reals], Reals]

LN2 = 0.6931471805599453
_SQRT_2PI = 2.5066282746310002


def exp(x: Reals) -> Reals:
    x = np.clip(x, -700.0, 700.0)
    twos = np.rint(x / LN2)
    rest = x - twos * LN2
    series = np.ones_like(rest)
    for term in range(12, 0, -1):
        series = 1.0 + series * rest / term
    return np.ldexp(series, twos.astype(np.int32))


def log(x: Reals) -> Reals:
    mantissa, twos = np.frexp(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = np.zeros_like(ratio)
    for power in range(29, 0, -2):
        series = 1.0 / power + series * ratio * ratio
    return 2.0 * ratio * series + twos * LN2


def sigmoid(x: Reals) -> Reals:
    return 1.0 / (1.0 + exp(-x))


def tanh(x: Reals) -> Reals:
    return 2.0 * sigmoid(2.0 * x) - 1.0


def softplus(x: Reals) -> Reals:
    return np.maximum(x, 0.0) + log(1.0 + exp(-np.abs(x)))


def normal_cdf(x: Reals) -> Reals:
    """Computes Φ(x) = ½ + φ(x)·(x + x³/3 + x⁵/15 + ...), taken as constant beyond ±6."""
    x = np.clip(x, -6.0, 6.0)
    square = x * x
    series = np.ones_like(x)
    for odd in range(141, 1, -2):
        series = 1.0 + series * square / odd
    return 0.5 + x * series * exp(-0.5 * square) / _SQRT_2PI
