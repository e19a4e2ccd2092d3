"""A convolution over the window around each site, for context models that pad relative to that window."""

import dataclasses
import itertools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Num

from licjax.compilation.compiler import barrier
from licjax.entropy.sites import Everywhere, Field, Offsets, Sites
from licjax.integer.fixed import is_fixed
from licjax.layers import clear_margin
from licjax.layers.linear import Linear
from licjax.ops.convolution import correlate_windows

_TAPS = list(itertools.product((-1, 0, 1), repeat=2))


class WindowConv(Linear):
    """A 3×3 convolution of the window of a latent and its side information, with zeros around the window.

    The window has these offsets from its site. Cells of the latent that are not yet decoded are 0.
    """

    rows: range = dataclasses.field(kw_only=True)
    cols: range = dataclasses.field(kw_only=True)

    @nn.compact
    def __call__(
        self, sites: Sites, latent: Field, side: Field
    ) -> Num[Array, "batch *places groups rows cols features"]:
        cells = list(itertools.product(self.rows, self.cols))
        decoded = np.array([sites.schedule.step(*cell) < 0 for cell in cells])
        inputs = 3, 3, latent.shape[-1] + side.shape[-1]
        window = len(self.rows), len(self.cols)
        if isinstance(sites, Everywhere) and not is_fixed(latent):

            def shared(x: Array, kernel: Array) -> Array:
                result = _of_all_windows(x, kernel, cells, decoded, latent.shape[-1])
                return result.reshape(*x.shape[:3], 1, *window, self.features)

            return self.affine(clear_margin(jnp.concatenate([latent, side], axis=-1)), shared, inputs)
        known = sites.around(latent, cells)
        known = jnp.where(jnp.broadcast_to(decoded[:, None], known.shape), known, 0)
        x = jnp.concatenate([known, sites.around(side, cells)], axis=-1).reshape(-1, *window, inputs[-1])
        result = self.affine(x, lambda x, kernel: correlate_windows(x, kernel, (-1, -1)), inputs)
        return result.reshape(*known.shape[:-2], *window, self.features)


def _of_all_windows(
    x: Float[Array, "batch height width inputs"],
    kernel: Float[Array, "3 3 inputs features"],
    cells: Offsets,
    decoded: Bool[np.ndarray, "cells"],
    masked: int,
) -> Float[Array, "batch height width cells*features"]:
    """Multiplies each position by each tap once, and shares the products among overlapping windows.

    The first `masked` inputs count only in the `decoded` cells.
    """
    height, width, features = *x.shape[1:3], kernel.shape[-1]
    reach = np.abs(cells).max()
    taps = jnp.moveaxis(kernel, 2, 0).reshape(x.shape[-1], -1)
    sides = (0, 0), (reach + 1, reach + 1), (reach + 1, reach + 1), (0, 0)
    centred = []  # For each part of the inputs and each tap: what it adds to a cell, by the cell's position.
    for part in (slice(masked), slice(masked, None)):
        products = jnp.split(jnp.pad(barrier(x[..., part] @ taps[part]), sides), len(_TAPS), axis=-1)
        centred += [
            y[:, 1 + down : y.shape[1] - 1 + down, 1 + right : y.shape[2] - 1 + right]
            for y, (down, right) in zip(products, _TAPS, strict=True)
        ]
    visible = [cell for cell, known in zip(cells, decoded, strict=True) if known], cells
    read = [[(row + down, col + right) for down, right in _TAPS] for row, col in cells]
    counts = np.array([[tap in seen for seen in visible for tap in taps] for taps in read])
    stacked = barrier(jnp.stack(centred))
    sums = barrier(counts.astype(x.dtype) @ stacked.reshape(len(stacked), -1))
    sums = sums.reshape(len(cells), *stacked.shape[1:4], features)
    by_site = [
        y[0, :, reach + row : reach + row + height, reach + col : reach + col + width]
        for y, (row, col) in zip(jnp.split(sums, len(cells)), cells, strict=True)
    ]
    return jnp.concatenate(barrier(by_site), axis=-1)
