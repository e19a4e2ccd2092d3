"""The float half of the codec: pixels to rounded latents and back, in overlapping tiles."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Int32, UInt8

from licjax.codec.layout import Layout, Symbols, blank_symbols, symbol_limit
from licjax.codec.programs import program
from licjax.codec.tiling import transform_tiles
from licjax.errors import LicjaxError
from licjax.layers.canvas import Canvas
from licjax.models.model import Model, Params


class Transforms:
    def __init__(self, model: Model, params: Params, layout: Layout) -> None:
        self._model, self._params, self._layout = model, params, layout

    def analyse(self, pixels: UInt8[np.ndarray, "height width #3"], level: int, effort: int) -> Symbols:
        height, width, _ = pixels.shape
        symbols = blank_symbols(self._model, self._layout, height, width)
        for tile in transform_tiles(self._model, height, width):
            window = np.broadcast_to(tile.on_canvas(pixels, mode=self._model.padding), (1, *tile.canvas, 3))
            latents, finite = _analyse(
                self._model, effort, self._params, window, tile.filled, np.array([level], np.int32)
            )
            if not finite:
                raise LicjaxError("the model's latents are not finite, so it has diverged; use another model")
            for name, cell, _ in self._layout:
                tile.paste(np.asarray(latents[name]), symbols[name], cell)
        return symbols

    def synthesise(
        self, symbols: Symbols, level: int, shape: tuple[int, int, int]
    ) -> UInt8[np.ndarray, "height width channels"]:
        """The picture of this height, width and number of channels (3, or 1 for grey)."""
        pixels = np.empty(shape, np.uint8)
        for tile in transform_tiles(self._model, *shape[:2]):
            latents = {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in self._layout}
            rgb = _synthesise(
                self._model, tile.canvas, self._params, latents, tile.filled, np.array([level], np.int32)
            )
            window = np.asarray(rgb)
            if shape[2] == 1:
                window = (window.sum(axis=-1, keepdims=True, dtype=np.uint16) + 1) // 3
            tile.paste(window, pixels)
        return pixels


# GPUs and TPUs would otherwise multiply in fewer bits, and pixels would differ by more than a level.
_full_precision = functools.partial(jax.default_matmul_precision, "highest")


@program(static=2, eigen=True)
def _analyse(
    model: Model,
    effort: int,
    params: Params,
    pixels: UInt8[Array, "1 height width 3"],
    filled: Int32[Array, "2"],
    level: Int32[Array, "1"],
) -> tuple[dict[str, Int[Array, "1 _ _ _"]], Bool[Array, ""]]:
    with Canvas((pixels.shape[1], pixels.shape[2]), filled).use(), _full_precision():
        latents = (
            model.at_level(level).bind({"params": params}).choose_latents(pixels / jnp.float32(255), effort)
        )
    finite = jnp.stack([jnp.isfinite(latent).all() for latent in latents.values()]).all()
    limit = symbol_limit(model)
    return {name: jnp.clip(x, -limit, limit).astype(jnp.int32) for name, x in latents.items()}, finite


@program(static=2, eigen=True)
def _synthesise(
    model: Model,
    canvas: tuple[int, int],
    params: Params,
    symbols: dict[str, Int[Array, "1 _ _ _"]],
    filled: Int32[Array, "2"],
    level: Int32[Array, "1"],
) -> UInt8[Array, "1 height width 3"]:
    latents = {name: x.astype(jnp.float32) for name, x in symbols.items()}
    with Canvas(canvas, filled).use(), _full_precision():
        images = model.at_level(level).bind({"params": params}).synthesise(latents)
    return jnp.round(jnp.clip(jnp.nan_to_num(images), 0, 1) * 255).astype(jnp.uint8)
