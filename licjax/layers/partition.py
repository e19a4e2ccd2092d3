"""Cuts fields into blocks that know nothing of one another, as further members of the batch."""

import contextlib
import dataclasses
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped

from licjax.layers.canvas import Canvas, extent


@dataclasses.dataclass(frozen=True)
class Partition:
    """A way to cut, in positions of one field. A finer or coarser field over the same image is cut alike."""

    batch: int
    grid: tuple[int, int]
    block: tuple[int, int]
    layers: int = 1
    """Into how many equal runs the channels are cut."""

    @classmethod
    def of(cls, shape: tuple[int, ...], side: int, channels: int | None = None) -> Self:
        """Cuts a field of this shape into squares from its top left corner. The last may be cut short."""
        batch, height, width, depth = shape
        block = min(side, height), min(side, width)
        return cls(batch, (height, width), block, depth // (channels or depth))

    @property
    def counts(self) -> tuple[int, int]:
        return -(-self.grid[0] // self.block[0]), -(-self.grid[1] // self.block[1])

    def split_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        sides = (shape[1 + axis] * self.block[axis] // self.grid[axis] for axis in (0, 1))
        return self.batch * self.counts[0] * self.counts[1] * self.layers, *sides, shape[3] // self.layers

    def split(self, x: Shaped[Array, "batch height width channels"]) -> Shaped[Array, "blocks h w channels"]:
        (down, across), (_, height, width, channels) = self.counts, self.split_shape(x.shape)
        x = jnp.pad(x, [(0, 0), (0, down * height - x.shape[1]), (0, across * width - x.shape[2]), (0, 0)])
        x = x.reshape(self.batch, down, height, across, width, self.layers, channels)
        return x.transpose(0, 5, 1, 3, 2, 4, 6).reshape(-1, height, width, channels)

    def join(self, x: Shaped[Array, "blocks h w channels"]) -> Shaped[Array, "batch height width channels"]:
        (down, across), (_, height, width, channels) = self.counts, x.shape
        x = x.reshape(self.batch, self.layers, down, across, height, width, channels)
        x = x.transpose(0, 2, 4, 3, 5, 1, 6).reshape(self.batch, down * height, across * width, -1)
        return x[:, : height * self.grid[0] // self.block[0], : width * self.grid[1] // self.block[1]]

    def use(self) -> contextlib.AbstractContextManager[None]:
        """Tells the spatial layers inside, which take split fields, how much of each block is image."""
        indices = np.tile(np.indices(self.counts).reshape(2, -1), self.batch * self.layers)
        axes = zip(extent(self.grid) or self.grid, indices, self.block, strict=True)
        filled = [jnp.clip(length - index * side, 0, side) for length, index, side in axes]
        return Canvas(self.block, jnp.stack(filled)).use()
