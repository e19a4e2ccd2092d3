"""A transposed 5×5 convolution of stride 2 by Winograd's method along both axes, for one large map.

A square of 4×4 inputs takes 121 products, where `winograd` takes 220 and the direct form 400. The terms are
larger than the result, so a loop makes them for a few rows at a time. Training does not use it.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Float64

from licjax.compilation.compiler import settled
from licjax.forms import winograd
from licjax.forms.winograd import ROWS

_SQUARES = 192  # At most, in a piece. Its terms then fit the processor's last cache.
_PHASES = tuple(itertools.product((0, 1), repeat=2))

_Map = Float[Array, "1 height width channels"]
_Kernel = Float[Array, "5 5 inputs outputs"]


def pays(x: _Map, kernel: _Kernel) -> bool:
    fits = len(x) == 1 and kernel.shape[:2] == (5, 5) and not x.shape[1] % ROWS and not x.shape[2] % ROWS
    return fits and winograd.pays(x, kernel[::2], 1, differentiated=False)


def transposed(x: _Map, kernel: _Kernel) -> Float[Array, "1 2*height 2*width outputs"]:
    """The result of `phases.transposed`.

    An odd phase is a filter of three taps whose first is zero. So is its first term, which is left out.
    """
    (_, height, width, inputs), outputs = x.shape, kernel.shape[-1]
    to_result, of_kernel, of_input = (np.array(part) for part in zip(*winograd.terms_of(3, 1), strict=True))
    across, count = width // ROWS, len(of_input)
    bands = max(n for n in range(1, max(_SQUARES // across, 1) + 1) if not height // ROWS % n)

    taps = jnp.pad(kernel, [(0, 1), (0, 1), (0, 0), (0, 0)])[::-1, ::-1]
    weights = {}
    for down, right in _PHASES:
        half = _spread(of_kernel[right:], list(taps[1 - down :: 2, 1 - right :: 2].swapaxes(0, 1)), 1)
        weights[down, right] = _spread(of_kernel[down:], list(half), 0)
    padded = settled(jnp.pad(x[0], [(1, ROWS - 1), (1, ROWS - 1), (0, 0)]))

    def piece(index: Array, result: Array) -> Array:
        top, places = index * ROWS * bands, [divmod(place, ROWS) for place in range(count)]
        cells = settled(lax.dynamic_slice_in_dim(padded, top, ROWS * (bands + 1)))
        cells = cells.reshape(bands + 1, ROWS, across + 1, ROWS, inputs)
        half = _spread(of_input, [cells[later : later + bands, row] for later, row in places], 0)
        terms = _spread(of_input, [half[:, :, later : later + across, col] for later, col in places], 1)
        for down, right in _PHASES:
            products = settled(terms.reshape(count, count, -1, inputs)[down:, right:] @ weights[down, right])
            rows = _spread(to_result[right:].T, [products[:, n] for n in range(count - right)], 2)
            phase = _spread(to_result[down:].T, list(rows.reshape(-1, bands, width, outputs)), 1, lazy=True)
            phase = phase.reshape(-1, 1, width, 1, outputs)
            result = lax.dynamic_update_slice(result, phase, (top, down, 0, right, 0))
        return result

    result = lax.fori_loop(
        0, height // ROWS // bands, piece, jnp.zeros((height, 2, width, 2, outputs), x.dtype)
    )
    return result.reshape(1, 2 * height, 2 * width, outputs)


def _spread(
    matrix: Float64[np.ndarray, "mixes parts"], parts: list[Array], axis: int, lazy: bool = False
) -> Array:
    """The matrix's mixes of the parts, along a new axis. If `lazy`, the loop that reads them makes them."""
    columns = matrix.T.reshape(len(parts), *[1] * axis, -1, *[1] * (parts[0].ndim - axis))
    mixes = winograd.mix(columns, [jnp.expand_dims(x, axis) for x in parts])
    return mixes if lazy else settled(mixes)
