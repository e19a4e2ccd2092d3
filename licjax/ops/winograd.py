"""Winograd's minimal filtering (Lavin and Gray 2016) down the rows of a wide convolution.

Four rows of the result take 6 convolutions with one row of a kernel, where 3 taps would take 12, and 11
where 5 taps of stride 2 would take 20. Only whole rows are added, which a CPU does at the speed of memory.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Float64

from licjax.compilation.compiler import barrier

ROWS = 4
_POINTS = (0, 1, -1, 2, -0.5)  # At which polynomials are evaluated, besides infinity.
_WIDE = 128
_WORTH_COMPILING = 1e8  # Products for each tap.
_WITH_GRADIENTS = 4  # Those make about this many times as much code.
_SQUARES = 192  # At most, in a piece of `transposed`. Its terms then fit the processor's last cache.
_PHASES = tuple(itertools.product((0, 1), repeat=2))

_Maps = Float[Array, "batch height width channels"]
_Kernel = Float[Array, "kernel_height kernel_width inputs outputs"]


class _Term(NamedTuple):
    """One product, as its weights on the rows of the result, of the kernel and of the input."""

    result: Float64[np.ndarray, "rows"]
    kernel: Float64[np.ndarray, "kernel_height"]
    input: Float64[np.ndarray, "input_rows"]


def pays(x: _Maps, kernel: _Kernel, stride: int, *, differentiated: bool) -> bool:
    """Tells whether the products that this saves are worth its longer compilation."""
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
    """Correlates through `along`, which takes a kernel of one row. `top` is the offset of the first row."""
    terms, height = list(_terms_of(len(kernel), stride)), -(-x.shape[1] // stride)
    rows = _rows(x, top, len(terms[0].input), stride, height)
    products = [along(_mix(term.input, rows), _mix(term.kernel, list(kernel))[None]) for term in terms]
    bands = _mix([term.result.reshape(1, 1, -1, 1, 1) for term in terms], [y[:, :, None] for y in products])
    return barrier(bands).reshape(len(x), -1, *bands.shape[3:])[:, :height]


def kernel_gradient(
    x: _Maps, kernel: _Kernel, gradient: _Maps, top: int, stride: int, along: Callable[..., _Kernel]
) -> _Kernel:
    """Returns the kernel's gradient. `along(x, gradient)` gives that of a kernel of one row."""
    terms, height = list(_terms_of(len(kernel), stride)), gradient.shape[1]
    rows, results = _rows(x, top, len(terms[0].input), stride, height), _rows(gradient, 0, ROWS, 1, height)
    products = [along(_mix(term.input, rows), _mix(term.result, results)) for term in terms]
    return _mix([term.kernel.reshape(-1, 1, 1, 1) for term in terms], products)


def _terms_of(height: int, stride: int) -> Iterator[_Term]:
    """Yields Toom and Cook's products. Every `stride`-th row of the kernel is a filter of its own."""
    for phase in range(stride):
        taps = len(range(phase, height, stride))
        size = ROWS + taps - 1
        inputs = np.linalg.inv(_evaluation(size, size)).T.round(12)
        weights = zip(_evaluation(size, ROWS), _evaluation(size, taps), inputs, strict=True)
        for result, kernel, rows in weights:
            term = _Term(result, np.zeros(height), np.zeros(stride * (ROWS - 1) + height))
            term.kernel[phase::stride], term.input[phase::stride] = kernel, rows
            yield term


def _evaluation(points: int, coefficients: int) -> Float64[np.ndarray, "points coefficients"]:
    return np.vstack([np.vander(_POINTS[: points - 1], coefficients, True), np.eye(coefficients)[-1]])


def _rows(x: _Maps, top: int, count: int, stride: int, height: int) -> list[_Maps]:
    """Returns `count` input rows from `top` on, for each band of a result this high. Zeros lie outside."""
    band, bands, zero = ROWS * stride, -(-height // ROWS), jnp.zeros((), x.dtype)
    x = lax.pad(barrier(x), zero, [(0, 0, 0), (0, band * bands - x.shape[1], 0), (0, 0, 0), (0, 0, 0)])
    x = x.reshape(len(x), bands, band, *x.shape[2:])
    return [
        lax.pad(x[:, :, row], zero, [(0, 0, 0), (-later, later, 0), (0, 0, 0), (0, 0, 0)])
        for later, row in (divmod(top + index, band) for index in range(count))
    ]


def _mix(weights: Iterable[Float64[np.ndarray, "..."]], parts: list[Array]) -> Array:
    pairs = zip(weights, parts, strict=True)
    return functools.reduce(jnp.add, (part * np.float32(weight) for weight, part in pairs if weight.any()))


def transposed_pays(x: _Maps, kernel: _Kernel) -> bool:
    fits = len(x) == 1 and kernel.shape[:2] == (5, 5) and not x.shape[1] % ROWS and not x.shape[2] % ROWS
    return fits and pays(x, kernel[::2], 1, differentiated=False)


def transposed(x: _Maps, kernel: _Kernel) -> Float[Array, "1 2*height 2*width outputs"]:
    """Computes `phases.transposed` for one large map and a 5×5 kernel, by Winograd's method along both axes.

    A square of 4×4 inputs takes 121 products, where `correlate` takes 220 and the direct way 400. The terms
    are larger than the result, so a loop makes them for a few rows at a time. Training does not use this.
    An odd phase is a filter of three taps whose first is zero. So is its first term, which is left out.
    """
    (_, height, width, inputs), outputs = x.shape, kernel.shape[-1]
    to_result, of_kernel, of_input = (np.array(part) for part in zip(*_terms_of(3, 1), strict=True))
    across, count = width // ROWS, len(of_input)
    bands = max(n for n in range(1, max(_SQUARES // across, 1) + 1) if not height // ROWS % n)

    taps = jnp.pad(kernel, [(0, 1), (0, 1), (0, 0), (0, 0)])[::-1, ::-1]
    weights = {}
    for down, right in _PHASES:
        half = _spread(of_kernel[right:], list(taps[1 - down :: 2, 1 - right :: 2].swapaxes(0, 1)), 1)
        weights[down, right] = _spread(of_kernel[down:], list(half), 0)
    padded = barrier(jnp.pad(x[0], [(1, ROWS - 1), (1, ROWS - 1), (0, 0)]))

    def piece(index: Array, result: Array) -> Array:
        top, places = index * ROWS * bands, [divmod(place, ROWS) for place in range(count)]
        cells = barrier(lax.dynamic_slice_in_dim(padded, top, ROWS * (bands + 1)))
        cells = cells.reshape(bands + 1, ROWS, across + 1, ROWS, inputs)
        half = _spread(of_input, [cells[later : later + bands, row] for later, row in places], 0)
        terms = _spread(of_input, [half[:, :, later : later + across, col] for later, col in places], 1)
        for down, right in _PHASES:
            products = barrier(terms.reshape(count, count, -1, inputs)[down:, right:] @ weights[down, right])
            rows = _spread(to_result[right:].T, [products[:, n] for n in range(count - right)], 2)
            phase = _spread(to_result[down:].T, list(rows.reshape(-1, bands, width, outputs)), 1, lazy=True)
            phase = phase.reshape(-1, 1, width, 1, outputs)
            result = lax.dynamic_update_slice(result, phase, (top, down, 0, right, 0))
        return result

    blank = jnp.zeros((height, 2, width, 2, outputs), x.dtype)
    return lax.fori_loop(0, height // ROWS // bands, piece, blank).reshape(1, 2 * height, 2 * width, outputs)


def _spread(
    matrix: Float64[np.ndarray, "mixes parts"], parts: list[Array], axis: int, lazy: bool = False
) -> Array:
    """Stacks the matrix's mixes of the parts on a new axis. If `lazy`, they are left to be fused."""
    columns = matrix.T.reshape(len(parts), *[1] * axis, -1, *[1] * (parts[0].ndim - axis))
    mixes = _mix(columns, [jnp.expand_dims(x, axis) for x in parts])
    return mixes if lazy else barrier(mixes)
