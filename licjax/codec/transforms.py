"""Turns pixels into rounded latents and back, in overlapping tiles. All of it runs in floats."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Int32, UInt8

from licjax.codec.layout import Layout, Symbols, blank_symbols, paste_latents, symbol_limit
from licjax.codec.rate import tuning_at
from licjax.codec.tiling import Tile, transform_tiles
from licjax.codec.workers import counted, side_by_side
from licjax.compilation.programs import program
from licjax.errors import LicjaxError
from licjax.layers import pooling
from licjax.layers.canvas import Canvas
from licjax.layers.quantisers import quantise
from licjax.models.capabilities import OwnSearch, Tune, at_level, for_tuning
from licjax.models.model import Latents, Model, Params, Pixels

_Variables = dict[str, Any]
"""Flax's collections, or a part of one."""
_Run = Callable[[Tile, _Variables], tuple[Any, _Variables]]

_SMALL_TILE = 640  # A larger one keeps the cores busy by itself, and several would take too much memory.


class Transforms:
    def __init__(self, model: Model, params: Params, layout: Layout) -> None:
        self.model, self.params, self.layout = model, params, layout
        self._prepared: set[tuple[Tune, tuple[int, int]]] = set()

    def analyse(self, pixels: UInt8[np.ndarray, "height width #3"], level: int, effort: int) -> Symbols:
        """Returns the latents. `effort` is for a model with a search of its own."""
        height, width, _ = pixels.shape
        symbols = blank_symbols(self.model, self.layout, height, width)
        model = for_tuning(self.model, tuning_at(self.model, level))

        def run(tile: Tile, variables: _Variables) -> tuple[Any, _Variables]:
            return _analyse(model, effort, variables, self.window(pixels, tile), Place.of(tile, level))

        def keep(tile: Tile, result: Any) -> None:
            latents, finite = result
            if not finite:
                raise LicjaxError("the model's latents are not finite, so it has diverged; use another model")
            paste_latents(latents, symbols, self.layout, tile)

        self._over_tiles("analysing", run, keep, height, width)
        return symbols

    def window(self, pixels: Pixels, tile: Tile) -> UInt8[np.ndarray, "1 height width 3"]:
        """Returns a tile's pixels on its canvas, as RGB."""
        return np.broadcast_to(tile.on_canvas(pixels, extend=self.model.extend), (1, *tile.canvas, 3))

    def synthesise(
        self, symbols: Symbols, level: int, shape: tuple[int, int, int]
    ) -> UInt8[np.ndarray, "height width channels"]:
        """The picture of this height, width and number of channels (3, or 1 for grey)."""
        pixels = np.empty(shape, np.uint8)

        def run(tile: Tile, variables: _Variables) -> tuple[Any, _Variables]:
            return _synthesise(*self._for_synthesis(symbols, tile, level, variables))

        def keep(tile: Tile, rgb: Any) -> None:
            window = np.asarray(rgb)
            if shape[2] == 1:
                window = (window.sum(axis=-1, keepdims=True, dtype=np.uint16) + 1) // 3
            tile.paste(window, pixels)

        self._over_tiles("synthesising", run, keep, *shape[:2])
        return pixels

    def prepare_synthesis(self, level: int, height: int, width: int) -> None:
        tile = next(transform_tiles(self.model, height, width))
        if (key := (tuning_at(self.model, level), tile.canvas)) not in self._prepared:
            self._prepared.add(key)
            symbols = blank_symbols(self.model, self.layout, *tile.canvas)
            _synthesise.prepare(*self._for_synthesis(symbols, tile, level, {"params": self.params}))

    def _for_synthesis(
        self, symbols: Symbols, tile: Tile, level: int, variables: _Variables
    ) -> tuple[Any, ...]:
        latents = {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in self.layout}
        return self._for_decoding(level), tile.canvas, variables, latents, Place.of(tile, level)

    def _for_decoding(self, level: int) -> Model:
        return for_tuning(self.model, tuning_at(self.model, level))

    def _over_tiles(
        self, doing: str, run: _Run, keep: Callable[[Tile, Any], None], height: int, width: int
    ) -> None:
        """Keeps each tile's result. A transform that pools over the whole picture takes two passes."""
        tiles, variables = list(transform_tiles(self.model, height, width)), {"params": self.params}

        def first_pass(tile: Tile) -> _Variables:
            result, totals = run(tile, variables)
            keep(tile, result)
            return totals

        small = self.model.tile <= _SMALL_TILE
        with counted(doing, first_pass, len(tiles)) as work:
            totals = side_by_side(work, tiles) if small else list(map(work, tiles))
        if totals[0] and tiles[1:]:
            pooled = variables | {pooling.TOTALS: functools.reduce(pooling.together, totals)}
            with counted(f"{doing} again", lambda tile: run(tile, pooled), len(tiles)) as again:
                for tile in tiles:
                    keep(tile, again(tile)[0])


class Place(NamedTuple):
    """Where a tile lies on its canvas, and its rate level."""

    filled: Int32[np.ndarray, "2"]
    window: Int32[np.ndarray, "2 2"]
    level: Int32[np.ndarray, "1"]

    @classmethod
    def of(cls, tile: Tile, level: int) -> Self:
        return cls(tile.filled, tile.window, np.array([level], np.int32))


def applied(
    model: Model, variables: _Variables, canvas: tuple[int, int], place: Place, method: Any, *arguments: Any
) -> tuple[Any, _Variables]:
    """The method's result, and the totals that it pooled."""
    # GPUs and TPUs would otherwise multiply in fewer bits, and pixels would differ by more than a level.
    filled, window, level = map(jnp.asarray, place)
    with Canvas(canvas, filled, window).use(), jax.default_matmul_precision("highest"):
        result, left = at_level(model, level).apply(
            variables, *arguments, method=method, mutable=[pooling.TOTALS]
        )
    return result, dict(left.get(pooling.TOTALS, {}))


@program(static=2, eigen=True)
def _analyse(
    model: Model, effort: int, variables: _Variables, pixels: UInt8[Array, "1 height width 3"], place: Place
) -> tuple[tuple[dict[str, Int[Array, "1 _ _ _"]], Bool[Array, ""]], _Variables]:
    canvas, images = (pixels.shape[1], pixels.shape[2]), pixels / jnp.float32(255)

    def chosen(model: Model) -> Latents:
        if isinstance(model, OwnSearch):
            return model.choose_latents(images, effort)
        return {name: latent.value for name, latent in model.analyse(images, quantise).items()}

    latents, totals = applied(model, variables, canvas, place, chosen)
    finite = jnp.stack([jnp.isfinite(latent).all() for latent in latents.values()]).all()
    return (as_symbols(model, latents), finite), totals


def as_symbols(model: Model, latents: Latents) -> dict[str, Int[Array, "1 _ _ _"]]:
    limit = symbol_limit(model)
    return {name: jnp.clip(x, -limit, limit).astype(jnp.int32) for name, x in latents.items()}


@program(static=2, eigen=True, thorough=True)
def _synthesise(
    model: Model,
    canvas: tuple[int, int],
    variables: _Variables,
    symbols: dict[str, Int[Array, "1 _ _ _"]],
    place: Place,
) -> tuple[UInt8[Array, "1 height width 3"], _Variables]:
    latents = {name: x.astype(jnp.float32) for name, x in symbols.items()}
    images, totals = applied(model, variables, canvas, place, "synthesise", latents)
    return jnp.round(jnp.clip(jnp.nan_to_num(images), 0, 1) * 255).astype(jnp.uint8), totals
