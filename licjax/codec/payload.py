"""The integer half of the codec: rounded latents to bytes and back, in tiles that are coded apart."""

import math
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int16, Int32, UInt16

from licjax.codec.container import Reader, chunk, malformed
from licjax.codec.layout import Layout, Symbols, blank_symbols
from licjax.codec.programs import program
from licjax.codec.tiling import Tile, tiles
from licjax.coder.backend import Coder, to_words
from licjax.entropy.coding import Decoder, Encoder, Message
from licjax.entropy.integers import to_integers
from licjax.entropy.stream import Estimator
from licjax.errors import LicjaxError
from licjax.layers.canvas import Canvas, clear_margin
from licjax.layers.fixed import INTEGERS
from licjax.layers.quantisers import Quantised
from licjax.models.model import Model, Params

_CHECK_BYTES = 2

_TileSymbols = dict[str, Int16[Array, "1 _ _ _"]]


class PayloadCoder:
    def __init__(self, model: Model, params: Params, layout: Layout, coder: Coder) -> None:
        self._model, self._params, self._layout, self._coder = model, params, layout, coder
        self._integers = jax.device_put({"entropy_model": to_integers(params["entropy_model"])}, _host())

    def encode(self, symbols: Symbols, level: int, height: int, width: int) -> bytes:
        parts = []
        for tile in tiles(self._model, height, width, margin=0):
            with jax.default_device(_host()):
                messages = _messages(
                    self._model,
                    tile.canvas,
                    self._integers,
                    self._cut(symbols, tile),
                    tile.filled,
                    np.array([level], np.int32),
                )
                parts.append(self._check(symbols, tile))
                parts += [
                    chunk(self._coder.encode(*jax.device_get(messages[name]))) for name, *_ in self._layout
                ]
        return b"".join(parts)

    def decode(self, payload: bytes, level: int, height: int, width: int) -> Symbols:
        reader = Reader(payload)
        # The whole payload is parsed first, so a header that overstates the size fails before any allocation.
        records = [
            (tile, reader.take(_CHECK_BYTES), [reader.chunk() for _ in self._layout])
            for tile in tiles(self._model, height, width, margin=0)
        ]
        if reader.rest():
            raise malformed("it holds more data than its picture needs")
        symbols = blank_symbols(self._model, self._layout, height, width)
        for tile, check, streams in records:
            words = {
                latent.name: to_words(stream, math.prod(latent.at(*tile.canvas)))
                for latent, stream in zip(self._layout, streams, strict=True)
            }
            with jax.default_device(_host()):
                latents = _decode(
                    self._model,
                    tile.canvas,
                    self._layout,
                    self._coder,
                    self._integers,
                    words,
                    tile.filled,
                    np.array([level], np.int32),
                )
            for name, cell, _ in self._layout:
                tile.paste(np.asarray(latents[name]), symbols[name], cell)
            if self._check(symbols, tile) != check:
                raise LicjaxError(
                    "the decoded latents are not those that were written, so the file was altered; "
                    "compress the original again"
                )
        return symbols

    def estimate_bits(self, symbols: Symbols, level: int, height: int, width: int) -> float:
        """What the float entropy model charges for these latents."""
        return sum(
            float(
                _bits(
                    self._model,
                    tile.canvas,
                    self._params,
                    self._cut(symbols, tile),
                    tile.filled,
                    np.array([level], np.int32),
                )
            )
            for tile in tiles(self._model, height, width, margin=0)
        )

    def _cut(self, symbols: Symbols, tile: Tile) -> dict[str, Int16[np.ndarray, "1 _ _ _"]]:
        return {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in self._layout}

    def _check(self, symbols: Symbols, tile: Tile) -> bytes:
        checksum = 0
        for name, cell, _ in self._layout:
            checksum = zlib.crc32(tile.view(symbols[name], cell).astype("<i2").tobytes(), checksum)
        return checksum.to_bytes(4)[-_CHECK_BYTES:]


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
) -> Float[Array, ""]:
    with Canvas(canvas, filled).use():
        latents = {name: clear_margin(x).astype(jnp.float32) for name, x in symbols.items()}
        estimator = Estimator({name: Quantised(x, x) for name, x in latents.items()})
        model.at_level(level).bind({"params": params}).code(estimator)
    return estimator.total_bits().sum()
