"""Convolutions as bilinear functions of float arrays, or of int8 arrays summed in int32."""

import itertools

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Num

from licjax.layers.fixed import is_fixed

_FEW_OUTPUTS = 64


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
    spans = [range(first, first + size) for first, size in zip(corner, kernel.shape[:2], strict=True)]
    if not is_fixed(x):
        padding = [(-span[0], span[-1]) for span in spans]
        return lax.conv_general_dilated(
            x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
        )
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
