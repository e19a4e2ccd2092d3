"""Cuts image planes into square blocks, on the grid or shifted off it, and joins them again."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Num

from licjax.compilation.compiler import barrier
from licjax.layers.canvas import extent

Planes = Num[Array, "batch planes height width"]
Blocks = Num[Array, "batch rows cols planes size*size"]
Shift = tuple[int, int]
"""How far the first block begins above and to the left of the image."""


def to_blocks(x: Planes, size: int, shift: Shift = (0, 0)) -> Blocks:
    """Cuts planes into blocks. Those that reach over the image's edge see it mirrored."""
    x = mirror(x, shift, (-shift[0] % size, -shift[1] % size))
    batch, planes, height, width = x.shape
    blocks = x.reshape(batch, planes, height // size, size, width // size, size).transpose(0, 2, 4, 1, 3, 5)
    return blocks.reshape(*blocks.shape[:4], size * size)


def from_blocks(blocks: Blocks, size: int, shift: Shift = (0, 0)) -> Planes:
    batch, rows, cols, planes, _ = blocks.shape
    x = blocks.reshape(batch, rows, cols, planes, size, size).transpose(0, 3, 1, 4, 2, 5)
    x = x.reshape(batch, planes, rows * size, cols * size)
    return x[:, :, shift[0] : rows * size - -shift[0] % size, shift[1] : cols * size - -shift[1] % size]


def mirror(x: Planes, before: Shift, after: Shift) -> Planes:
    """Extends the image by its reflection. On a canvas, that is at the image's edge, not the array's."""
    filled: tuple[Array | int, ...] = extent(x.shape[2:]) or x.shape[2:]
    # Borders are written in place, where symmetric padding would copy the planes once for each axis.
    x = jnp.pad(x, [(0, 0), (0, 0), *zip(before, after, strict=True)])
    for axis, length, first, last in zip((2, 3), filled, before, after, strict=True):
        for source, target, count in ((first, 0, first), (first + length - last, first + length, last)):
            if count:
                border = barrier(jnp.flip(lax.dynamic_slice_in_dim(x, source, count, axis), axis))
                x = lax.dynamic_update_slice_in_dim(x, border, target, axis)
    return x
