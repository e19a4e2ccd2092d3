"""Convolutions as bilinear functions of float arrays, or of int8 arrays summed in int32."""

import itertools

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Num

from licjax.compilation.compiler import on_cpu, settled
from licjax.forms import cpu_convolution, phases
from licjax.forms.products import matmul
from licjax.integer.fixed import is_fixed

_SMALL_WINDOW = 5


def patches(
    x: Num[Array, "batch height width channels"], offsets: list[tuple[int, int]], stride: int = 1
) -> Num[Array, "batch rows cols taps*channels"]:
    """For every position, the values at these (down, right) offsets, with zeros outside."""
    height, width = x.shape[1:3]
    reach = max(abs(step) for offset in offsets for step in offset)
    padded = jnp.pad(x, ((0, 0), (reach, reach), (reach, reach), (0, 0)))
    padded = settled(padded) if is_fixed(x) else padded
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
        if on_cpu():
            return cpu_convolution.correlate(x, kernel, corner, stride)
        return cpu_convolution.plain(x, kernel, corner, (stride, stride))
    spans = [range(first, first + size) for first, size in zip(corner, kernel.shape[:2], strict=True)]
    # XLA has fast integer matrix products on every device, but not fast integer convolutions.
    gathered = patches(x, list(itertools.product(spans[0], spans[1])), stride)
    return matmul(gathered, kernel.reshape(-1, kernel.shape[-1]))


def correlate_windows(
    x: Num[Array, "windows height width inputs"],
    kernel: Num[Array, "kernel_height kernel_width inputs outputs"],
    corner: tuple[int, int],
    stride: int = 1,
) -> Num[Array, "windows rows cols outputs"]:
    """`correlate` for maps of a few cells. It skips the kernel's rows that fall on padding."""
    (height, width), (rows, cols) = x.shape[1:3], kernel.shape[:2]
    # In floats, XLA's own convolution is slow on a CPU only for a window that is smaller than the kernel.
    if not (height <= _SMALL_WINDOW if is_fixed(x) else height < rows and on_cpu()):
        return correlate(x, kernel, corner, stride)
    sides = (-corner[1], corner[1] + cols - 1, 0)
    padded = settled(lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), (0, 0, 0), sides, (0, 0, 0)]))

    def within(top: int) -> range:
        return range(max(-top, 0), min(height - top, rows))

    bands = []
    for taps, group in itertools.groupby(range(corner[0], corner[0] + height, stride), within):
        tops = list(group)
        cells = [
            padded[:, tops[0] + row : tops[-1] + row + 1 : stride, col : col + width : stride]
            for row, col in itertools.product(taps, range(cols))
        ]
        bands.append(
            matmul(jnp.concatenate(cells, -1), kernel[taps.start : taps.stop].reshape(-1, kernel.shape[-1]))
        )
    return jnp.concatenate(bands, axis=1)


def correlate_transposed(
    x: Num[Array, "batch height width inputs"], kernel: Num[Array, "size size inputs outputs"]
) -> Num[Array, "batch 2*height 2*width outputs"]:
    if on_cpu() and not is_fixed(x) and x.shape[-1] >= cpu_convolution.WIDE:
        return cpu_convolution.correlate_transposed(x, kernel)
    return phases.transposed(x, kernel, correlate)
