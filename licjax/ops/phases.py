"""A transposed convolution of stride 2, as an ordinary one for each of the four phases of its result."""

import itertools
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Num

from licjax.integer.fixed import is_fixed

_FEW_OUTPUTS = 64


def depth_to_space(
    x: Num[Array, "batch height width factor*factor*channels"], factor: int
) -> Num[Array, "batch factor*height factor*width channels"]:
    """Spreads the channels of each position over a square of `factor` × `factor` positions."""
    batch, height, width, _ = x.shape
    blocks = x.reshape(batch, height, width, factor, factor, -1).transpose(0, 1, 3, 2, 4, 5)
    return blocks.reshape(batch, height * factor, width * factor, -1)


def transposed(
    x: Num[Array, "batch height width inputs"],
    kernel: Num[Array, "size size inputs outputs"],
    correlate: Callable[[Array, Array, tuple[int, int]], Array],
) -> Num[Array, "batch 2*height 2*width outputs"]:
    """Computes out[2i + j - (size - 1) // 2] += x[i]·kernel[j] along both axes.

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
    # Each phase goes straight to its place, so that only one is in memory beside the result.
    kind = jnp.int32 if is_fixed(x) else x.dtype
    result = jnp.zeros((*x.shape[:2], 2, x.shape[2], 2, outputs), kind)
    for down, right in itertools.product((centre, centre + 1), repeat=2):
        taps = kernel[down % 2 :: 2, right % 2 :: 2][::-1, ::-1]
        phase = correlate(x, taps, (down // 2 - taps.shape[0] + 1, right // 2 - taps.shape[1] + 1))
        place = 0, 0, down - centre, 0, right - centre, 0
        result = lax.dynamic_update_slice(result, phase[:, :, None, :, None], place)
    return result.reshape(len(x), 2 * x.shape[1], 2 * x.shape[2], outputs)
