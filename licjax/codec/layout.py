"""Finds which latents a model has, and manages the arrays that hold them for one image."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from licjax.codec.tiling import Batch, Tile, padded
from licjax.entropy.distributions import FINE_LIMIT, LATENT_LIMIT
from licjax.errors import LicjaxError
from licjax.integer.fixed import ONE
from licjax.layers.quantisers import quantise
from licjax.models import Model, Params
from licjax.models.capabilities import about_mean_of, at_level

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
    return FINE_LIMIT if about_mean_of(model) else LATENT_LIMIT


def as_symbols(model: Model, latents: Mapping[str, Any]) -> TileSymbols:
    """Returns the latents as whole numbers. One that is rounded about its mean is put in fixed point."""
    limit, fine = symbol_limit(model), about_mean_of(model)
    scaled = {name: jnp.round(ONE * x) if name in fine else x for name, x in latents.items()}
    return {name: jnp.clip(x, -limit, limit).astype(jnp.int32) for name, x in scaled.items()}


def as_latents(model: Model, symbols: Mapping[str, Any]) -> dict[str, Any]:
    """Undoes `as_symbols`."""
    fine = about_mean_of(model)
    return {
        name: x.astype(np.float32) / ONE if name in fine else x.astype(np.float32)
        for name, x in symbols.items()
    }


def blank_symbols(model: Model, layout: Layout, height: int, width: int) -> Symbols:
    size = padded(height, model.stride), padded(width, model.stride)
    kind = np.min_scalar_type(-symbol_limit(model))
    return {latent.name: np.zeros(latent.at(*size), kind) for latent in layout}


def given_symbols(
    model: Model, layout: Layout, latents: Mapping[str, Any], size: tuple[int, int] | None
) -> tuple[Symbols, tuple[int, int]]:
    """Checks and rounds a user's latents. Also returns the picture's width and height."""
    names = [latent.name for latent in layout]
    if not isinstance(latents, Mapping) or set(latents) != set(names):
        raise LicjaxError(f"these are not this model's latents; give a dictionary of {', '.join(names)}")
    grids = {name: np.atleast_3d(np.asarray(latents[name], np.float32)) for name in names}
    grids = {name: x[0] if x.ndim == 4 and len(x) == 1 else x for name, x in grids.items()}
    width, height = size or [layout[0].cell * side for side in grids[names[0]].shape[-2:-4:-1]]
    shapes = {x.name: x.at(padded(height, model.stride), padded(width, model.stride)) for x in layout}
    for name, x in grids.items():
        limit = FINE_LIMIT // ONE - 1 if name in about_mean_of(model) else LATENT_LIMIT
        if x.shape != shapes[name] or not x.size:
            raise LicjaxError(f"{name} has the shape {x.shape}; give {shapes[name]} for {width}x{height}")
        if not (np.abs(x) <= limit).all():
            raise LicjaxError(f"{name} is too large or not finite; give numbers within ±{limit}")
        grids[name] = x if name in about_mean_of(model) else np.rint(x)
    return {name: np.array(x) for name, x in as_symbols(model, grids).items()}, (width, height)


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
