"""Cutting fields into blocks that know nothing of one another, as further members of the batch."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped

from licjax.layers.canvas import Canvas, extent


@dataclasses.dataclass(frozen=True)
class Partition:
    """Sizes count the positions of one field. A finer or coarser field over the same image is cut alike."""

    batch: int
    grid: tuple[int, int]
    block: tuple[int, int]
    layers: int = 1
    """Into how many equal runs the channels are cut."""

    @classmethod
    def of(cls, shape: tuple[int, ...], side: int, channels: int | None = None) -> Self:
        """Square blocks from the top left corner of a field of this shape. The last ones may be cut short."""
        batch, height, width = shape[:3]
        return cls(
            batch, (height, width), (min(side, height), min(side, width)), shape[3] // (channels or shape[3])
        )

    @property
    def counts(self) -> tuple[int, int]:
        return -(-self.grid[0] // self.block[0]), -(-self.grid[1] // self.block[1])

    def split_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        sides = (
            size * block // whole
            for size, block, whole in zip(shape[1:], self.block, self.grid, strict=False)
        )
        return self.batch * self.counts[0] * self.counts[1] * self.layers, *sides, shape[3] // self.layers

    def split(self, x: Shaped[Array, "batch height width channels"]) -> Shaped[Array, "blocks h w channels"]:
        (down, across), (_, height, width, channels) = self.counts, self.split_shape(x.shape)
        x = jnp.pad(x, [(0, 0), (0, down * height - x.shape[1]), (0, across * width - x.shape[2]), (0, 0)])
        x = x.reshape(self.batch, down, height, across, width, self.layers, channels).transpose(
            0, 5, 1, 3, 2, 4, 6
        )
        return x.reshape(-1, height, width, channels)

    def join(self, x: Shaped[Array, "blocks h w channels"]) -> Shaped[Array, "batch height width channels"]:
        (down, across), (_, height, width, channels) = self.counts, x.shape
        x = x.reshape(self.batch, self.layers, down, across, height, width, channels).transpose(
            0, 2, 4, 3, 5, 1, 6
        )
        x = x.reshape(self.batch, down * height, across * width, -1)
        return x[:, : height * self.grid[0] // self.block[0], : width * self.grid[1] // self.block[1]]

    @contextlib.contextmanager
    def use(self) -> Iterator[None]:
        """Inside, spatial layers take split fields, and know how much of each block lies on the image."""
        indices = np.tile(np.indices(self.counts).reshape(2, -1), self.batch * self.layers)
        image = extent(self.grid) or self.grid
        filled = [
            jnp.clip(image[axis] - indices[axis] * side, 0, side) for axis, side in enumerate(self.block)
        ]
        with Canvas(self.block, jnp.stack(filled)).use():
            yield
