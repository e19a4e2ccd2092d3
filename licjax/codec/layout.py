"""Finds which latents a model has, and manages the arrays that hold them for one image."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from licjax.codec.tiling import Batch, Tile, padded
from licjax.entropy.distributions import FINE_LIMIT, LATENT_LIMIT
from licjax.layers.quantisers import quantise
from licjax.models import Model, Params
from licjax.models.capabilities import at_level, rounds_about_mean

Symbols = dict[str, Int[np.ndarray, "rows cols channels"]]
"""The rounded latents of a whole image, padded to the model's stride."""
PerSymbol = dict[str, Float[np.ndarray, "rows cols channels"]]
TileSymbols = dict[str, Int[Array, "1 _ _ _"]]


class Estimate(NamedTuple):
    """Holds what the float entropy model says of each symbol."""

    bits: PerSymbol
    means: PerSymbol
    """Only for the latents whose distributions have a mean and a scale."""
    scales: PerSymbol


class LatentShape(NamedTuple):
    name: str
    cell: int
    """How many pixels a side one position covers."""
    channels: int

    def at(self, height: int, width: int) -> tuple[int, int, int]:
        return height // self.cell, width // self.cell, self.channels


Layout = tuple[LatentShape, ...]
"""In the order of their names, which is also their order in a file."""


def find_layout(model: Model, params: Params) -> Layout:
    def analyse(params: Params) -> dict:
        images, level = jnp.zeros((1, model.stride, model.stride, 3)), jnp.zeros(1, jnp.int32)
        return dict(at_level(model, level).bind({"params": params}).analyse(images, quantise))

    shapes = {name: latent.value.shape for name, latent in jax.eval_shape(analyse, params).items()}
    return tuple(
        LatentShape(name, model.stride // shape[1], shape[3]) for name, shape in sorted(shapes.items())
    )


def symbol_limit(model: Model) -> int:
    return FINE_LIMIT if rounds_about_mean(model) else LATENT_LIMIT


def blank_symbols(model: Model, layout: Layout, height: int, width: int) -> Symbols:
    size = padded(height, model.stride), padded(width, model.stride)
    kind = np.min_scalar_type(-symbol_limit(model))
    return {latent.name: np.zeros(latent.at(*size), kind) for latent in layout}


def cut_latents(symbols: Symbols, layout: Layout, tile: Tile) -> dict[str, Batch]:
    """Returns a tile's part of each latent, on its canvas."""
    return {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in layout}


def paste_latents(latents: Mapping[str, Any], grids: Symbols, layout: Layout, tile: Tile) -> None:
    """Copies the kept part of a tile's latents into the grids of the whole image."""
    for name, cell, _ in layout:
        if name in grids:
            tile.paste(np.asarray(latents[name]), grids[name], cell)


def by_position(bits: PerSymbol) -> Float[np.ndarray, "rows cols"]:
    """Adds up the bits of all latents on the grid of the finest. A coarser one's are shared out evenly."""
    maps = [x.sum(axis=-1, dtype=np.float64) for x in bits.values()]
    rows = max(map(len, maps))
    return np.sum([np.kron(x, np.full((rows // len(x),) * 2, (len(x) / rows) ** 2)) for x in maps], axis=0)
