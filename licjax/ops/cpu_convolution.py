"""Computes a float convolution and its gradients in the ways that XLA runs fastest on a CPU.

XLA's own gradients are slow for narrow, large and strided layers, and inside loops.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from licjax.compilation.compiler import barrier
from licjax.ops import phases, winograd

# Inside a loop, XLA runs a convolution whose axes are in any other order dozens of times more slowly.
AXES = ("NHWC", "HWIO", "NHWC")
_NARROW = 16
WIDE = 96
_FOLD = 4
_CACHED = 1 << 19  # Maps of more values than this pass through the processor's cache one at a time.

_Maps = Float[Array, "batch height width channels"]
_Kernel = Float[Array, "kernel_height kernel_width inputs outputs"]
_Pair = tuple[int, int]


def plain(x: _Maps, kernel: _Kernel, corner: _Pair, strides: _Pair, fold: int = 1) -> _Maps:
    """Calls XLA's convolution. With a `fold`, so many neighbouring columns become the channels of one."""
    padding = [(-first, first + size - 1) for first, size in zip(corner, kernel.shape[:2], strict=True)]
    if fold > 1:
        shifted = [jnp.pad(kernel, ((0, 0), (at, fold - 1 - at), (0, 0), (0, 0))) for at in range(fold)]
        kernel = jnp.concatenate(shifted, axis=-1)
    strides = strides[0], strides[1] * fold
    result = lax.conv_general_dilated(x, kernel, strides, padding, dimension_numbers=AXES)
    return result.reshape(*result.shape[:2], result.shape[2] * fold, -1)


def _fold(x: _Maps, stride: int, channels: int) -> int:
    return _FOLD if channels <= _NARROW and stride == 1 and x.shape[2] % _FOLD == 0 else 1


def _by_shifted_sums(x: _Maps, kernel: _Kernel, corner: _Pair) -> _Maps:
    """Gets the outputs of all taps from one product. Few outputs would leave most of a vector empty."""
    height, width, inputs, outputs = kernel.shape
    taps = barrier(x.reshape(-1, inputs) @ jnp.moveaxis(kernel, 2, 0).reshape(inputs, -1))
    taps, zero = taps.reshape(*x.shape[:3], height, width, outputs), jnp.zeros((), x.dtype)

    def shifted(row: int, col: int) -> _Maps:
        offsets = 0, corner[0] + row, corner[1] + col, 0
        return lax.pad(taps[:, :, :, row, col], zero, [(-step, step, 0) for step in offsets])

    return barrier(functools.reduce(jnp.add, (shifted(*tap) for tap in np.ndindex(height, width))))


def _tuned(x: _Maps, kernel: _Kernel, corner: _Pair, stride: int = 1, differentiated: bool = True) -> _Maps:
    """Chooses the quickest way for these shapes."""
    height, width, inputs, outputs = kernel.shape
    if stride == 1 and 1 < height * width <= 9 and outputs <= _NARROW and inputs >= WIDE:
        return _by_shifted_sums(x, kernel, corner)
    if winograd.pays(x, kernel, stride, differentiated=differentiated):
        along = functools.partial(plain, corner=(0, corner[1]), strides=(1, stride))
        return winograd.correlate(x, kernel, corner[0], stride, along)
    return plain(x, kernel, corner, (stride, stride), _fold(x, stride, max(kernel.shape[2:])))


def _input_gradient(x: _Maps, kernel: _Kernel, gradient: _Maps, corner: _Pair, stride: int) -> _Maps:
    height, width = kernel.shape[:2]
    if stride == 2 and height == width > 1 and corner == (-((height - 1) // 2),) * 2:
        spread = phases.transposed(gradient, kernel.swapaxes(2, 3), _tuned)
    else:
        gaps = (0, stride - 1, stride - 1)
        spaced = lax.pad(gradient, jnp.zeros((), x.dtype), [(0, 0, 0), gaps, gaps, (0, 0, 0)])
        back = 1 - height - corner[0], 1 - width - corner[1]
        spread = _tuned(spaced, kernel[::-1, ::-1].swapaxes(2, 3), back, 1)
    return spread[:, : x.shape[1], : x.shape[2]]


def _kernel_gradient(x: _Maps, kernel: _Kernel, gradient: _Maps, corner: _Pair, stride: int) -> _Kernel:
    by_winograd = winograd.pays(x, kernel, stride, differentiated=True)

    def of_images(x: _Maps, gradient: _Maps) -> _Kernel:
        if not by_winograd:
            return _plain_kernel_gradient(x, gradient, kernel.shape[:2], corner, (stride, stride))
        along = functools.partial(
            _plain_kernel_gradient, size=(1, kernel.shape[1]), corner=(0, corner[1]), strides=(1, stride)
        )
        return winograd.kernel_gradient(x, kernel, gradient, corner[0], stride, along)

    if len(x) == 1 or max(x.size, gradient.size) // len(x) <= _CACHED:
        return of_images(x, gradient)
    images = x[:, None], gradient[:, None]
    return lax.scan(lambda total, maps: (total + of_images(*maps), None), jnp.zeros_like(kernel), images)[0]


def _plain_kernel_gradient(
    x: _Maps, gradient: _Maps, size: tuple[int, ...], corner: _Pair, strides: _Pair
) -> _Kernel:
    (height, width), outputs = size, gradient.shape[-1]
    fold = _fold(x, strides[1], outputs)
    folded = gradient.reshape(*gradient.shape[:2], -1, fold * outputs)
    strides = strides[0], strides[1] * fold
    axes = zip(corner, (height, width + fold - 1), strides, folded.shape[1:3], x.shape[1:3], strict=True)
    padding = [(-first, first + size + step * (count - 1) - side) for first, size, step, count, side in axes]
    result = lax.conv_general_dilated(
        x.swapaxes(0, 3), jnp.moveaxis(folded, 0, 2), (1, 1), padding, None, strides, AXES
    )
    parts = jnp.split(jnp.moveaxis(result, 0, 2), fold, axis=-1)
    return functools.reduce(jnp.add, (part[:, at : at + width] for at, part in enumerate(parts)))


def _gradients(
    corner: _Pair, stride: int, inputs: tuple[_Maps, _Kernel], gradient: _Maps
) -> tuple[_Maps, _Kernel]:
    arguments = *inputs, gradient, corner, stride
    return _input_gradient(*arguments), _kernel_gradient(*arguments)


def _undifferentiated(x: _Maps, kernel: _Kernel, corner: _Pair, stride: int = 1) -> _Maps:
    return _tuned(x, kernel, corner, stride, differentiated=False)


correlate = jax.custom_vjp(_undifferentiated, nondiff_argnums=(2, 3))
correlate.defvjp(lambda x, kernel, *rest: (_tuned(x, kernel, *rest), (x, kernel)), _gradients)


def _transposed_gradients(inputs: tuple[_Maps, _Kernel], gradient: _Maps) -> tuple[_Maps, _Kernel]:
    """Takes the gradients from one strided convolution, which is half the code of the four phases."""
    x, kernel = inputs[0], inputs[1].swapaxes(2, 3)
    first = -((len(kernel) - 1) // 2)
    of_kernel = _kernel_gradient(gradient, kernel, x, (first, first), 2)
    return _tuned(gradient, kernel, (first, first), 2), of_kernel.swapaxes(2, 3)


def _undifferentiated_transposed(x: _Maps, kernel: _Kernel) -> _Maps:
    if winograd.transposed_pays(x, kernel):
        return winograd.transposed(x, kernel)
    return phases.transposed(x, kernel, _undifferentiated)


correlate_transposed = jax.custom_vjp(_undifferentiated_transposed)
correlate_transposed.defvjp(
    lambda x, kernel: (phases.transposed(x, kernel, _tuned), (x, kernel)), _transposed_gradients
)
