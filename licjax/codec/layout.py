"""Which latents a model has, and the arrays that hold them for one image."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from licjax.codec.tiling import Tile, padded
from licjax.entropy.distributions import FINE_LIMIT, LATENT_LIMIT
from licjax.layers.quantisers import quantise
from licjax.models.capabilities import at_level, rounds_about_mean
from licjax.models.model import Model, Params

Symbols = dict[str, Int[np.ndarray, "rows cols channels"]]
"""The rounded latents of a whole image, padded to the model's stride."""
Bits = dict[str, Float[np.ndarray, "rows cols channels"]]
"""What each of those costs."""


class Estimate(NamedTuple):
    """Holds what the float entropy model says of each symbol."""

    bits: Bits
    means: dict[str, Float[np.ndarray, "rows cols channels"]]
    """Only for the latents whose distributions have a mean and a scale."""
    scales: dict[str, Float[np.ndarray, "rows cols channels"]]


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


def paste_latents(
    latents: Mapping[str, Any], grids: dict[str, np.ndarray], layout: Layout, tile: Tile
) -> None:
    """Copies the kept part of a tile's latents into the grids of the whole image."""
    for name, cell, _ in layout:
        if name in grids:
            tile.paste(np.asarray(latents[name]), grids[name], cell)


def by_position(bits: Bits) -> Float[np.ndarray, "rows cols"]:
    """The bits of all latents on the grid of the finest. A coarser one's are shared out evenly."""
    maps = [x.sum(axis=-1, dtype=np.float64) for x in bits.values()]
    rows = max(map(len, maps))
    return np.sum([np.kron(x, np.full((rows // len(x),) * 2, (len(x) / rows) ** 2)) for x in maps], axis=0)
