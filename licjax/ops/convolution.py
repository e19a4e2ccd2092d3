"""Convolutions as bilinear functions of float arrays, or of int8 arrays summed in int32."""

import itertools

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Num

from licjax.compilation.compiler import barrier, on_cpu
from licjax.integer.fixed import is_fixed
from licjax.ops import cpu_convolution, phases
from licjax.ops.matrices import matmul

_SMALL_WINDOW = 5

_Maps = Num[Array, "batch height width channels"]
_Kernel = Num[Array, "kernel_height kernel_width inputs outputs"]


def patches(x: _Maps, offsets: list[tuple[int, int]], stride: int = 1) -> _Maps:
    """Concatenates the channels at these (down, right) offsets from each position, with zeros outside."""
    height, width = x.shape[1:3]
    reach = max(abs(step) for offset in offsets for step in offset)
    padded = jnp.pad(x, ((0, 0), (reach, reach), (reach, reach), (0, 0)))
    padded = barrier(padded) if is_fixed(x) else padded
    corners = [(reach + down, reach + right) for down, right in offsets]
    taps = [padded[:, top : top + height : stride, left : left + width : stride] for top, left in corners]
    return jnp.concatenate(taps, axis=-1)


def correlate(x: _Maps, kernel: _Kernel, corner: tuple[int, int], stride: int = 1) -> _Maps:
    """Cross-correlates, keeping the size up to the stride. `corner` is the offset of the first tap."""
    if not is_fixed(x):
        if on_cpu():
            return cpu_convolution.correlate(x, kernel, corner, stride)
        return cpu_convolution.plain(x, kernel, corner, (stride, stride))
    spans = [range(first, first + size) for first, size in zip(corner, kernel.shape[:2], strict=True)]
    # XLA has fast integer matrix products on every device, but not fast integer convolutions.
    gathered = patches(x, list(itertools.product(spans[0], spans[1])), stride)
    return matmul(gathered, kernel.reshape(-1, kernel.shape[-1]))


def correlate_windows(x: _Maps, kernel: _Kernel, corner: tuple[int, int], stride: int = 1) -> _Maps:
    """Does `correlate` for maps of a few cells, skipping the kernel's rows that fall on padding."""
    (height, width), (rows, cols) = x.shape[1:3], kernel.shape[:2]
    # In floats, XLA's own convolution is slow on a CPU only for a window that is smaller than the kernel.
    if not (height <= _SMALL_WINDOW if is_fixed(x) else height < rows and on_cpu()):
        return correlate(x, kernel, corner, stride)
    sides = (-corner[1], corner[1] + cols - 1, 0)
    padded = barrier(lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), (0, 0, 0), sides, (0, 0, 0)]))

    def within(top: int) -> range:
        return range(max(-top, 0), min(height - top, rows))

    bands = []
    for taps, group in itertools.groupby(range(corner[0], corner[0] + height, stride), within):
        tops = list(group)
        cells = [
            padded[:, tops[0] + row : tops[-1] + row + 1 : stride, col : col + width : stride]
            for row, col in itertools.product(taps, range(cols))
        ]
        weights = kernel[taps.start : taps.stop].reshape(-1, kernel.shape[-1])
        bands.append(matmul(jnp.concatenate(cells, -1), weights))
    return jnp.concatenate(bands, axis=1)


def correlate_transposed(x: _Maps, kernel: _Kernel) -> Num[Array, "batch 2*height 2*width outputs"]:
    if not is_fixed(x) and not on_cpu():
        after = (len(kernel) - 1) // 2 + 1
        padding = [(len(kernel) - after, after)] * 2
        return lax.conv_general_dilated(
            x, kernel[::-1, ::-1], (1, 1), padding, (2, 2), None, cpu_convolution.AXES
        )
    if not is_fixed(x) and x.shape[-1] >= cpu_convolution.WIDE:
        return cpu_convolution.correlate_transposed(x, kernel)
    return phases.transposed(x, kernel, correlate)
