"""The integer half of the codec: rounded latents to bytes and back, in tiles that are coded apart."""

import math
import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Int32, UInt16

from licjax.codec.container import Reader, chunk, malformed
from licjax.codec.layout import Layout, Symbols, blank_symbols
from licjax.codec.programs import program
from licjax.codec.tiling import Tile, entropy_tiles
from licjax.coder.backend import Coder, to_words
from licjax.entropy.coding import Decoder, Encoder, Message, Rounder
from licjax.entropy.integers import to_integers
from licjax.entropy.stream import Estimator
from licjax.errors import LicjaxError
from licjax.layers.canvas import Canvas, clear_margin
from licjax.layers.fixed import INTEGERS
from licjax.layers.quantisers import Quantised
from licjax.models.model import Model, Params

_CHECK_BYTES = 2
_MAX_THREADS = 4  # Each holds the working memory of a tile.

_TileSymbols = dict[str, Int[Array, "1 _ _ _"]]


class PayloadCoder:
    def __init__(self, model: Model, params: Params, layout: Layout, coder: Coder) -> None:
        self._model, self._params, self._layout, self._coder = model, params, layout, coder
        self.finest = min(layout, key=lambda latent: latent.cell)
        self._integers = jax.device_put({"entropy_model": to_integers(params["entropy_model"])}, _host())

    def round_about_means(self, symbols: Symbols, level: int, height: int, width: int) -> None:
        """Changes the symbols, in place, to the nearest ones that can be coded."""

        def round_tile(tile: Tile) -> None:
            inputs = self._cut(symbols, tile), tile.filled, np.array([level], np.int32)
            self._paste(_round(self._model, tile.canvas, self._integers, *inputs), symbols, tile)

        _on_host(round_tile, list(entropy_tiles(self._model, height, width)))

    def encode(self, symbols: Symbols, level: int, height: int, width: int) -> bytes:
        def encode_tile(tile: Tile) -> bytes:
            inputs = self._cut(symbols, tile), tile.filled, np.array([level], np.int32)
            messages = jax.device_get(_messages(self._model, tile.canvas, self._integers, *inputs))
            streams = (self._coder.encode(*messages[name]) for name, *_ in self._layout)
            return self._check(symbols, tile) + b"".join(map(chunk, streams))

        return b"".join(_on_host(encode_tile, list(entropy_tiles(self._model, height, width))))

    def decode(self, payload: bytes, level: int, height: int, width: int) -> Symbols:
        reader = Reader(payload)
        # The whole payload is parsed first, so a header that overstates the size fails before any allocation.
        records = [
            (tile, reader.take(_CHECK_BYTES), [reader.chunk() for _ in self._layout])
            for tile in entropy_tiles(self._model, height, width)
        ]
        if reader.rest():
            raise malformed("it holds more data than its picture needs")
        symbols = blank_symbols(self._model, self._layout, height, width)

        def decode_tile(record: tuple[Tile, bytes, list[bytes]]) -> None:
            tile, check, streams = record
            words = {
                latent.name: to_words(stream, math.prod(latent.at(*tile.canvas)))
                for latent, stream in zip(self._layout, streams, strict=True)
            }
            inputs = self._integers, words, tile.filled, np.array([level], np.int32)
            self._paste(_decode(self._model, tile.canvas, self._layout, self._coder, *inputs), symbols, tile)
            if self._check(symbols, tile) != check:
                raise LicjaxError(
                    "the decoded latents are not those that were written, so the file was altered; "
                    "compress the original again"
                )

        _on_host(decode_tile, records)
        return symbols

    def estimate_bits(
        self, symbols: Symbols, level: int, height: int, width: int
    ) -> Float[np.ndarray, "rows cols"]:
        """What the float entropy model charges at each position of the finest latent."""
        name, cell, _ = self.finest
        bits = np.zeros((*symbols[name].shape[:2], 1))
        for tile in entropy_tiles(self._model, height, width):
            inputs = self._cut(symbols, tile), tile.filled, np.array([level], np.int32)
            tile.paste(np.asarray(_bits(self._model, tile.canvas, self._params, *inputs)), bits, cell)
        return bits[..., 0]

    def _cut(self, symbols: Symbols, tile: Tile) -> dict[str, Int[np.ndarray, "1 _ _ _"]]:
        return {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in self._layout}

    def _paste(self, latents: _TileSymbols, symbols: Symbols, tile: Tile) -> None:
        for name, cell, _ in self._layout:
            tile.paste(np.asarray(latents[name]), symbols[name], cell)

    def _check(self, symbols: Symbols, tile: Tile) -> bytes:
        checksum = 0
        for name, cell, _ in self._layout:
            checksum = zlib.crc32(tile.view(symbols[name], cell).astype("<i2").tobytes(), checksum)
        return checksum.to_bytes(4)[-_CHECK_BYTES:]


def _on_host(code: Callable[[Any], Any], tiles: list[Any]) -> list[Any]:
    """The steps of one tile are too small to share among cores, so whole tiles are."""

    def run(tile: Any) -> Any:
        with jax.default_device(_host()):
            return code(tile)

    if len(tiles) == 1:
        return [run(tiles[0])]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        return list(pool.map(run, tiles))


def _host() -> jax.Device:
    """The CPU: range coding is one long serial loop, which accelerators run slowly."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out.
        return jax.local_devices()[0]


@program(static=2)
def _messages(
    model: Model,
    canvas: tuple[int, int],
    integers: Params,
    symbols: _TileSymbols,
    filled: Int32[Array, "2"],
    level: Int32[Array, "1"],
) -> dict[str, Message]:
    with Canvas(canvas, filled).use():
        encoder = Encoder(symbols)
        model.at_level(level).bind({INTEGERS: integers}).code(encoder)
    return encoder.messages


@program(static=2)
def _round(
    model: Model,
    canvas: tuple[int, int],
    integers: Params,
    symbols: _TileSymbols,
    filled: Int32[Array, "2"],
    level: Int32[Array, "1"],
) -> _TileSymbols:
    with Canvas(canvas, filled).use():
        rounder = Rounder(symbols)
        model.at_level(level).bind({INTEGERS: integers}).code(rounder)
    return rounder.latents


@program(static=4)
def _decode(
    model: Model,
    canvas: tuple[int, int],
    layout: Layout,
    coder: Coder,
    integers: Params,
    words: dict[str, UInt16[Array, "_"]],
    filled: Int32[Array, "2"],
    level: Int32[Array, "1"],
) -> _TileSymbols:
    with Canvas(canvas, filled).use():
        decoder = Decoder(coder, words, {latent.name: (1, *latent.at(*canvas)) for latent in layout})
        model.at_level(level).bind({INTEGERS: integers}).code(decoder)
    return decoder.latents


@program(static=2)
def _bits(
    model: Model,
    canvas: tuple[int, int],
    params: Params,
    symbols: _TileSymbols,
    filled: Int32[Array, "2"],
    level: Int32[Array, "1"],
) -> Float[Array, "1 rows cols 1"]:
    with Canvas(canvas, filled).use():
        latents = {name: clear_margin(x).astype(jnp.float32) for name, x in symbols.items()}
        estimator = Estimator({name: Quantised(x, x) for name, x in latents.items()})
        model.at_level(level).bind({"params": params}).code(estimator)
    maps = [bits.sum(axis=-1, keepdims=True) for bits in estimator.bits.values()]
    rows = max(bits.shape[1] for bits in maps)
    spread = ((bits, rows // bits.shape[1]) for bits in maps)
    return jnp.stack([bits.repeat(times, 1).repeat(times, 2) / times**2 for bits, times in spread]).sum(
        axis=0
    )
