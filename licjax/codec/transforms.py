"""Turns pixels into rounded latents and back, in overlapping tiles. All of it runs in floats."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt8

from licjax.codec.layout import (
    Layout,
    Symbols,
    TileSymbols,
    as_latents,
    as_symbols,
    blank_symbols,
    cut_latents,
    paste_latents,
)
from licjax.codec.rate import tuning_at
from licjax.codec.tiling import Placement, Tile, transform_tiles
from licjax.codec.workers import counted, one_by_one, side_by_side
from licjax.compilation.programs import program
from licjax.errors import LicjaxError
from licjax.layers import pooling
from licjax.layers.quantisers import quantise
from licjax.models.capabilities import OwnSearch, analysed, for_tuning
from licjax.models.model import Latents, Model, Params, Pixels

_Variables = dict[str, Any]
"""Flax's collections, or a part of one."""
_TilePixels = UInt8[Array, "1 height width 3"]

_SMALL_TILE = 640  # A larger one keeps the cores busy by itself, and several would take too much memory.


class Transforms:
    """Runs a model's analysis and synthesis on pictures of any size."""

    def __init__(self, model: Model, params: Params, layout: Layout) -> None:
        self.model, self.params, self.layout = model, params, layout

    def analyse(self, pixels: Pixels, level: int, effort: int) -> Symbols:
        """Returns the latents of an RGB or grey picture. `effort` is for a model with a search of its own."""
        symbols, model = blank_symbols(self.model, self.layout, *pixels.shape[:2]), self._tuned(level)

        def run(tile: Tile, variables: _Variables) -> _Variables:
            arguments = variables, self.on_canvas(pixels, tile), tile.placement(level)
            (latents, finite), totals = _analyse(model, effort, *arguments)
            if not finite:
                raise LicjaxError("the model's latents are not finite, so it has diverged; use another model")
            paste_latents(latents, symbols, self.layout, tile)
            return totals

        self._over_tiles("analysing", run, *pixels.shape[:2])
        return symbols

    def synthesise(self, symbols: Symbols, level: int, shape: tuple[int, int, int]) -> Pixels:
        """Returns the picture of this height, width and number of channels (3, or 1 for grey)."""
        pixels = np.empty(shape, np.uint8)

        def run(tile: Tile, variables: _Variables) -> _Variables:
            found, totals = _synthesise(*self._for_synthesis(symbols, tile, level, variables))
            rgb = np.asarray(found)
            tile.paste(rgb if shape[2] == 3 else (rgb.sum(3, np.uint16, keepdims=True) + 1) // 3, pixels)
            return totals

        self._over_tiles("synthesising", run, *shape[:2])
        return pixels

    def prepare_synthesis(self, level: int, height: int, width: int) -> None:
        tile = next(transform_tiles(self.model, height, width))
        symbols = blank_symbols(self.model, self.layout, *tile.canvas)
        _synthesise.prepare(*self._for_synthesis(symbols, tile, level, {"params": self.params}))

    def on_canvas(self, pixels: Pixels, tile: Tile) -> UInt8[np.ndarray, "1 height width 3"]:
        """Returns a tile's pixels on its canvas, as RGB."""
        return np.broadcast_to(tile.on_canvas(pixels, extend=self.model.extend), (1, *tile.canvas, 3))

    def _tuned(self, level: int) -> Model:
        return for_tuning(self.model, tuning_at(self.model, level))

    def _for_synthesis(self, symbols: Symbols, tile: Tile, level: int, variables: _Variables) -> tuple:
        latents = cut_latents(symbols, self.layout, tile)
        return self._tuned(level), tile.canvas, variables, latents, tile.placement(level)

    def _over_tiles(self, doing: str, run: Callable[..., _Variables], height: int, width: int) -> None:
        """Runs every tile. A transform that pools over the whole picture runs again with the totals."""
        tiles, variables = list(transform_tiles(self.model, height, width)), {"params": self.params}
        apply = side_by_side if self.model.tile <= _SMALL_TILE else one_by_one
        with counted(doing, run, len(tiles)) as work:
            totals = apply(lambda tile: work(tile, variables), tiles)
        for _ in range(pooling.pool_count(totals[0]) if tiles[1:] else 0):
            variables[pooling.TOTALS] = functools.reduce(pooling.together, totals)
            with counted(f"{doing} again", run, len(tiles)) as work:
                totals = one_by_one(lambda tile: work(tile, variables), tiles)


def run_on_tile(
    model: Model, variables: _Variables, canvas: tuple[int, ...], placement: Placement, method: Callable
) -> tuple[Any, _Variables]:
    """Returns `method(model)`, and the totals that it pooled."""
    # GPUs and TPUs would otherwise multiply in fewer bits, and pixels would differ by more than a level.
    with placement.running(model, canvas) as model, jax.default_matmul_precision("highest"):
        result, left = model.apply(variables, method=method, mutable=[pooling.SEEN])
    return result, dict(left.get(pooling.SEEN, {}))


@program(static=2, eigen=True)
def _analyse(
    model: Model, effort: int, variables: _Variables, pixels: _TilePixels, placement: Placement
) -> tuple[tuple[TileSymbols, Bool[Array, ""]], _Variables]:
    def chosen(model: Model) -> Latents:
        images = pixels / jnp.float32(255)
        if isinstance(model, OwnSearch):
            return model.choose_latents(images, effort)
        return {name: latent.value for name, latent in analysed(model, images, quantise).items()}

    latents, totals = run_on_tile(model, variables, pixels.shape[1:3], placement, chosen)
    finite = jnp.stack([jnp.isfinite(latent).all() for latent in latents.values()]).all()
    return (as_symbols(model, latents), finite), totals


@program(static=2, eigen=True, thorough=True)
def _synthesise(
    model: Model, canvas: tuple[int, int], variables: _Variables, symbols: TileSymbols, placement: Placement
) -> tuple[_TilePixels, _Variables]:
    latents = as_latents(model, symbols)
    images, totals = run_on_tile(model, variables, canvas, placement, lambda model: model.synthesise(latents))
    return jnp.round(jnp.clip(jnp.nan_to_num(images), 0, 1) * 255).astype(jnp.uint8), totals
