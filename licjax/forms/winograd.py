"""Winograd's minimal filtering (Lavin and Gray 2016) down the rows of a wide convolution.

Four rows of the result take 6 convolutions with one row of a kernel, where 3 taps would take 12, and 11
where 5 taps of stride 2 would take 20. Only whole rows are added, which a CPU does at the speed of memory.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Float64

from licjax.compilation.compiler import settled

ROWS = 4
_POINTS = (0, 1, -1, 2, -0.5)  # At which polynomials are evaluated, besides infinity.
_WIDE = 128
_WORTH_COMPILING = 1e8  # Products for each tap.
_WITH_GRADIENTS = 4  # Those make about this many times as much code.

_Maps = Float[Array, "batch height width channels"]
_Kernel = Float[Array, "kernel_height kernel_width inputs outputs"]


class _Term(NamedTuple):
    """One product, as its weights on the rows of the result, of the kernel and of the input."""

    result: Float64[np.ndarray, "rows"]
    kernel: Float64[np.ndarray, "kernel_height"]
    input: Float64[np.ndarray, "input_rows"]


def pays(x: _Maps, kernel: _Kernel, stride: int, *, differentiated: bool) -> bool:
    height, _, inputs, outputs = kernel.shape
    return (
        x.dtype == jnp.float32
        and 2 * stride <= height <= 3 * stride
        and min(inputs, outputs) >= _WIDE
        and x.size * outputs / stride**2 >= _WORTH_COMPILING * (_WITH_GRADIENTS if differentiated else 1)
    )


def correlate(
    x: _Maps, kernel: _Kernel, top: int, stride: int, along: Callable[[_Maps, _Kernel], _Maps]
) -> _Maps:
    """`top` is the offset of the kernel's first row. `along` correlates each row with a kernel of one row."""
    terms, height = list(terms_of(len(kernel), stride)), -(-x.shape[1] // stride)
    rows = _rows(x, top, len(terms[0].input), stride, height)
    products = [along(mix(term.input, rows), mix(term.kernel, list(kernel))[None]) for term in terms]
    bands = mix([term.result.reshape(1, 1, -1, 1, 1) for term in terms], [y[:, :, None] for y in products])
    return settled(bands).reshape(len(x), -1, *bands.shape[3:])[:, :height]


def kernel_gradient(
    x: _Maps,
    kernel: _Kernel,
    gradient: _Maps,
    top: int,
    stride: int,
    along: Callable[[_Maps, _Maps], _Kernel],
) -> _Kernel:
    """`along` gives the gradient of a kernel of one row, from its input and its result's gradient."""
    terms, height = list(terms_of(len(kernel), stride)), gradient.shape[1]
    rows, results = _rows(x, top, len(terms[0].input), stride, height), _rows(gradient, 0, ROWS, 1, height)
    products = [along(mix(term.input, rows), mix(term.result, results)) for term in terms]
    return mix([term.kernel.reshape(-1, 1, 1, 1) for term in terms], products)


def terms_of(height: int, stride: int) -> Iterator[_Term]:
    """Every `stride`-th row of the kernel is a filter of its own, taken by Toom and Cook's method."""
    for phase in range(stride):
        taps = len(range(phase, height, stride))
        size = ROWS + taps - 1
        inputs = np.linalg.inv(_evaluation(size, size)).T.round(12)
        for result, kernel, rows in zip(
            _evaluation(size, ROWS), _evaluation(size, taps), inputs, strict=True
        ):
            term = _Term(result, np.zeros(height), np.zeros(stride * (ROWS - 1) + height))
            term.kernel[phase::stride], term.input[phase::stride] = kernel, rows
            yield term


def _evaluation(points: int, coefficients: int) -> Float64[np.ndarray, "points coefficients"]:
    return np.vstack([np.vander(_POINTS[: points - 1], coefficients, True), np.eye(coefficients)[-1]])


def _rows(x: _Maps, top: int, count: int, stride: int, height: int) -> list[_Maps]:
    """For each band of a result of this height, `count` input rows from `top` on, with zeros outside."""
    band, bands, zero = ROWS * stride, -(-height // ROWS), jnp.zeros((), x.dtype)
    x = lax.pad(settled(x), zero, [(0, 0, 0), (0, band * bands - x.shape[1], 0), (0, 0, 0), (0, 0, 0)])
    x = x.reshape(len(x), bands, band, *x.shape[2:])
    return [
        lax.pad(x[:, :, row], zero, [(0, 0, 0), (-later, later, 0), (0, 0, 0), (0, 0, 0)])
        for later, row in (divmod(top + index, band) for index in range(count))
    ]


def mix(weights: Iterable[Float64[np.ndarray, "..."]], parts: list[Array]) -> Array:
    pairs = zip(weights, parts, strict=True)
    return functools.reduce(jnp.add, (part * np.float32(weight) for weight, part in pairs if weight.any()))
