"""Convolutions as bilinear functions of float arrays, or of int8 arrays summed in int32."""

import functools
import itertools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Num

from licjax.layers.fixed import is_fixed

_FEW_OUTPUTS = 64
# Inside a loop, XLA runs a convolution whose axes are in any other order dozens of times more slowly.
_AXES = ("NHWC", "HWIO", "NHWC")
_NARROW = 16
_FOLD = 4
_CACHED = 1 << 19  # Maps of more values than this pass through the processor's cache one at a time.

_Maps = Float[Array, "batch height width channels"]
_Kernel = Float[Array, "kernel_height kernel_width inputs outputs"]


def contract(subscripts: str, x: Num[Array, "..."], kernel: Num[Array, "..."]) -> Num[Array, "..."]:
    """`jnp.einsum`, with integer sums widened to 32 bits."""
    return jnp.einsum(subscripts, x, kernel, preferred_element_type=jnp.int32 if is_fixed(x) else None)


def patches(
    x: Num[Array, "batch height width channels"], offsets: list[tuple[int, int]], stride: int = 1
) -> Num[Array, "batch rows cols taps*channels"]:
    """For every position, the values at these (down, right) offsets, with zeros outside."""
    height, width = x.shape[1:3]
    reach = max(abs(step) for offset in offsets for step in offset)
    padded = jnp.pad(x, ((0, 0), (reach, reach), (reach, reach), (0, 0)))
    corners = [(reach + down, reach + right) for down, right in offsets]
    return jnp.concatenate(
        [padded[:, top : top + height : stride, left : left + width : stride] for top, left in corners],
        axis=-1,
    )


def correlate(
    x: Num[Array, "batch height width inputs"],
    kernel: Num[Array, "kernel_height kernel_width inputs outputs"],
    corner: tuple[int, int],
    stride: int = 1,
) -> Num[Array, "batch rows cols outputs"]:
    """Cross-correlation that keeps the size, up to the stride. `corner` is the offset of the first tap."""
    if not is_fixed(x):
        return (_on_cpu if jax.default_backend() == "cpu" else _plain)(x, kernel, corner, stride)
    spans = [range(first, first + size) for first, size in zip(corner, kernel.shape[:2], strict=True)]
    # XLA has fast integer matrix products on every device, but not fast integer convolutions.
    gathered = patches(x, list(itertools.product(spans[0], spans[1])), stride)
    return contract("bhwi,io->bhwo", gathered, kernel.reshape(-1, kernel.shape[-1]))


def correlate_transposed(
    x: Num[Array, "batch height width inputs"], kernel: Num[Array, "size size inputs outputs"]
) -> Num[Array, "batch 2*height 2*width outputs"]:
    """out[2i + j - (size - 1) // 2] += x[i]·kernel[j] along both axes.

    Each of the four output phases is an ordinary convolution with a quarter of the taps. On a CPU that is
    faster than `lax.conv_transpose`, and its gradient is many times faster.
    """
    size, outputs = kernel.shape[0], kernel.shape[-1]
    centre = (size - 1) // 2
    if outputs <= _FEW_OUTPUTS:
        # Narrow layers gain more from one wide convolution than they lose on its zero taps.
        before, after = centre % 2, (size + centre) % 2
        taps = jnp.pad(kernel, ((before, after), (before, after), (0, 0), (0, 0)))
        half = len(taps) // 2
        taps = taps.reshape(half, 2, half, 2, -1, outputs)[::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5)
        first = (centre + before) // 2 - half + 1
        return depth_to_space(correlate(x, taps.reshape(half, half, -1, 4 * outputs), (first, first)), 2)
    phases = []
    for down, right in itertools.product((centre, centre + 1), repeat=2):
        taps = kernel[down % 2 :: 2, right % 2 :: 2][::-1, ::-1]
        phases.append(correlate(x, taps, (down // 2 - taps.shape[0] + 1, right // 2 - taps.shape[1] + 1)))
    return depth_to_space(jnp.concatenate(phases, axis=-1), 2)


def depth_to_space(
    x: Num[Array, "batch height width factor*factor*channels"], factor: int
) -> Num[Array, "batch factor*height factor*width channels"]:
    batch, height, width, _ = x.shape
    blocks = x.reshape(batch, height, width, factor, factor, -1).transpose(0, 1, 3, 2, 4, 5)
    return blocks.reshape(batch, height * factor, width * factor, -1)


def _plain(x: _Maps, kernel: _Kernel, corner: tuple[int, int], stride: int, fold: int = 1) -> _Maps:
    """With a `fold`, that many neighbouring columns of the result are computed as the channels of one."""
    padding = [(-first, first + size - 1) for first, size in zip(corner, kernel.shape[:2], strict=True)]
    if fold > 1:
        shifted = [jnp.pad(kernel, ((0, 0), (at, fold - 1 - at), (0, 0), (0, 0))) for at in range(fold)]
        kernel = jnp.concatenate(shifted, axis=-1)
    result = lax.conv_general_dilated(x, kernel, (stride, stride * fold), padding, dimension_numbers=_AXES)
    return result.reshape(*result.shape[:2], result.shape[2] * fold, -1)


def _fold(x: _Maps, stride: int, channels: int) -> int:
    return _FOLD if channels <= _NARROW and stride == 1 and x.shape[2] % _FOLD == 0 else 1


def _tuned(x: _Maps, kernel: _Kernel, corner: tuple[int, int], stride: int) -> _Maps:
    return _plain(x, kernel, corner, stride, _fold(x, stride, max(kernel.shape[2:])))


def _input_gradient(
    x: _Maps, kernel: _Kernel, gradient: _Maps, corner: tuple[int, int], stride: int
) -> _Maps:
    height, width = kernel.shape[:2]
    if stride == 2 and height == width > 1 and corner == (-((height - 1) // 2),) * 2:
        spread = correlate_transposed(gradient, kernel.swapaxes(2, 3))
    else:
        gaps = (0, stride - 1, stride - 1)
        spaced = lax.pad(gradient, jnp.zeros((), x.dtype), [(0, 0, 0), gaps, gaps, (0, 0, 0)])
        back = 1 - height - corner[0], 1 - width - corner[1]
        spread = _tuned(spaced, kernel[::-1, ::-1].swapaxes(2, 3), back, 1)
    return spread[:, : x.shape[1], : x.shape[2]]


def _kernel_gradient(
    x: _Maps, kernel: _Kernel, gradient: _Maps, corner: tuple[int, int], stride: int
) -> _Kernel:
    if len(x) > 1 and max(x.size, gradient.size) // len(x) > _CACHED:

        def add_image(total: _Kernel, maps: tuple[_Maps, _Maps]) -> tuple[_Kernel, None]:
            return total + _kernel_gradient(maps[0], kernel, maps[1], corner, stride), None

        return lax.scan(add_image, jnp.zeros_like(kernel), (x[:, None], gradient[:, None]))[0]
    height, width, _, outputs = kernel.shape
    fold = _fold(x, stride, outputs)
    folded, strides = gradient.reshape(*gradient.shape[:2], -1, fold * outputs), (stride, stride * fold)
    axes = zip(corner, (height, width + fold - 1), strides, folded.shape[1:3], x.shape[1:3], strict=True)
    padding = [(-first, first + size + step * (count - 1) - side) for first, size, step, count, side in axes]
    result = lax.conv_general_dilated(
        x.swapaxes(0, 3), jnp.moveaxis(folded, 0, 2), (1, 1), padding, None, strides, _AXES
    )
    parts = jnp.split(jnp.moveaxis(result, 0, 2), fold, axis=-1)
    return functools.reduce(jnp.add, (part[:, at : at + width] for at, part in enumerate(parts)))


def _gradients(
    corner: tuple[int, int], stride: int, inputs: tuple[_Maps, _Kernel], gradient: _Maps
) -> tuple[_Maps, _Kernel]:
    return _input_gradient(*inputs, gradient, corner, stride), _kernel_gradient(
        *inputs, gradient, corner, stride
    )


# On a CPU, XLA's own gradients are slow for narrow, large and strided layers, and inside loops.
_on_cpu = jax.custom_vjp(_tuned, nondiff_argnums=(2, 3))
_on_cpu.defvjp(lambda x, kernel, *rest: (_tuned(x, kernel, *rest), (x, kernel)), _gradients)
