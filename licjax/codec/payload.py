"""The integer half of the codec: rounded latents to bytes and back, in tiles that are coded apart."""

import math
import warnings
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Int32

from licjax.codec.container import Reader, chunk, malformed
from licjax.codec.layout import Bits, Layout, Symbols, blank_symbols
from licjax.codec.tiling import Tile, entropy_tiles
from licjax.codec.workers import side_by_side
from licjax.coder.backend import Coder, to_words
from licjax.compilation.programs import program
from licjax.entropy.adaptive.memory import Memory, blank_memory, merged
from licjax.entropy.coding import Decoder, Encoder, Message, Rounder
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.integers import integer_variables
from licjax.entropy.stream import Estimator, Stream
from licjax.errors import LicjaxError
from licjax.layers.canvas import Canvas, clear_margin
from licjax.layers.quantisers import Quantised
from licjax.models.lossless import Lossless2
from licjax.models.model import Model, Params, is_built_in

_CHECK_BYTES = 2
_WAVES, _LARGEST_WAVE = 8, 4  # Part of the format.

_TileSymbols = dict[str, Int[Array, "1 _ _ _"]]
_Record = tuple[Tile, bytes, list[bytes]]
_Stream = TypeVar("_Stream", bound=Stream)


class OtherLatents(LicjaxError):
    """The decoder has not found the encoder's latents."""


class PayloadCoder:
    def __init__(self, model: Model, params: Params, layout: Layout, coder: Coder) -> None:
        self._model, self._params, self._layout, self._coder = model, params, layout, coder
        self.finest = min(layout, key=lambda latent: latent.cell)
        self._integers = jax.device_put(integer_variables(params), _host())

    def round_about_means(self, symbols: Symbols, level: int, height: int, width: int) -> None:
        """Changes the symbols, in place, to the nearest ones that can be coded."""

        def round_tile(tile: Tile) -> None:
            self._paste(_round(self._model, tile.canvas, self._inputs(symbols, tile, level)), symbols, tile)

        _on_host(round_tile, list(entropy_tiles(self._model, height, width)))

    def encode(self, symbols: Symbols, level: int, height: int, width: int) -> bytes:
        def encode_tile(tile: Tile, memory: Memory | None) -> tuple[bytes, Memory | None]:
            messages, memory = _messages(self._model, tile.canvas, self._inputs(symbols, tile, level, memory))
            streams = (self._coder.encode(*jax.device_get(messages[name])) for name, *_ in self._layout)
            return self._check(symbols, tile) + b"".join(map(chunk, streams)), memory

        return b"".join(self._in_waves(encode_tile, list(entropy_tiles(self._model, height, width))))

    def prepare_encoding(self, height: int, width: int) -> None:
        def prepare(tile: Tile) -> None:
            symbols = blank_symbols(self._model, self._layout, *tile.canvas)
            _messages.prepare(self._model, tile.canvas, self._inputs(symbols, tile, 0, self._first_memory()))

        _on_host(prepare, [next(entropy_tiles(self._model, height, width))])

    def records(self, payload: bytes, height: int, width: int) -> list[_Record]:
        """A header that overstates the size fails here, before anything is allocated or compiled."""
        reader = Reader(payload)
        records = [
            (tile, reader.take(_CHECK_BYTES), [reader.chunk() for _ in self._layout])
            for tile in entropy_tiles(self._model, height, width)
        ]
        if reader.rest():
            raise malformed("it holds more data than its picture needs")
        return records

    def decode(self, payload: bytes, level: int, height: int, width: int) -> Symbols:
        records = self.records(payload, height, width)
        symbols = blank_symbols(self._model, self._layout, height, width)

        def decode_tile(record: _Record, memory: Memory | None) -> tuple[None, Memory | None]:
            tile, check, streams = record
            words = {
                latent.name: to_words(stream, math.prod(latent.at(*tile.canvas)))
                for latent, stream in zip(self._layout, streams, strict=True)
            }
            inputs = _Inputs(self._integers, words, tile.filled, np.array([level], np.int32), memory)
            latents, memory = _decode(self._model, tile.canvas, self._layout, self._coder, inputs)
            self._paste(latents, symbols, tile)
            if self._check(symbols, tile) != check:
                raise OtherLatents(
                    f"the decoded latents are not those that were written, so {_suspects(type(self._model))}"
                )
            return None, memory

        self._in_waves(decode_tile, records)
        return symbols

    def estimate_bits(
        self, symbols: Symbols, level: int, height: int, width: int, *, escapes: bool = False
    ) -> Bits:
        """What the float entropy model charges for each symbol."""
        bits = {name: np.zeros(x.shape, np.float32) for name, x in symbols.items()}

        def estimate_tile(tile: Tile, memory: Memory | None) -> tuple[None, Memory | None]:
            inputs = self._inputs(symbols, tile, level, memory)._replace(variables={"params": self._params})
            found, memory = _bits(self._model, tile.canvas, escapes, inputs)
            self._paste(found, bits, tile)
            return None, memory

        tiles = list(entropy_tiles(self._model, height, width))
        self._in_waves(estimate_tile, tiles, lambda code, wave: list(map(code, wave)))
        return bits

    def _in_waves(
        self,
        code: Callable[[Any, Memory | None], tuple[Any, Memory | None]],
        tiles: list[Any],
        run: Callable[..., list[Any]] | None = None,
    ) -> list[Any]:
        """The tiles of a wave are coded side by side. An adaptive model remembers the earlier waves."""
        memory, results = self._first_memory(), []
        size = min(max(len(tiles) // _WAVES, 2), _LARGEST_WAVE) if memory else len(tiles)
        for start in range(0, len(tiles), size):
            found = (run or _on_host)(lambda pair: code(*pair), [(x, memory) for x in tiles[start:][:size]])
            results += [result for result, _ in found]
            if memory and tiles[start + size :]:
                memory = merged(memory, [left for _, left in found])
        return results

    def _first_memory(self) -> Memory | None:
        return blank_memory(self._model.table_bits) if isinstance(self._model, Lossless2) else None

    def _inputs(self, symbols: Symbols, tile: Tile, level: int, memory: Memory | None = None) -> "_Inputs":
        cut = {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in self._layout}
        return _Inputs(self._integers, cut, tile.filled, np.array([level], np.int32), memory)

    def _paste(self, latents: _TileSymbols, symbols: Symbols, tile: Tile) -> None:
        for name, cell, _ in self._layout:
            tile.paste(np.asarray(latents[name]), symbols[name], cell)

    def _check(self, symbols: Symbols, tile: Tile) -> bytes:
        checksum = 0
        for name, cell, _ in self._layout:
            checksum = zlib.crc32(tile.view(symbols[name], cell).astype("<i2").tobytes(), checksum)
        return checksum.to_bytes(4)[-_CHECK_BYTES:]


def _suspects(kind: type[Model]) -> str:
    """A bundle's probe runs in floats, so it sees neither the order of decoding nor the integer steps."""
    if is_built_in(kind):
        return "the file was altered; compress the original again"
    return (
        f"the file was altered, or the schedule or integer layers of {kind.__name__} were; restore the code "
        "that wrote it, or compress the original again"
    )


def _on_host(code: Callable[[Any], Any], tiles: list[Any]) -> list[Any]:
    return side_by_side(code, tiles, _host())


def _host() -> jax.Device:
    """The CPU: range coding is one long serial loop, which accelerators run slowly."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        warnings.warn("JAX_PLATFORMS leaves out the CPU, so range coding is slow; add ,cpu", stacklevel=1)
        return jax.local_devices()[0]


class _Inputs(NamedTuple):
    """What every program here is given for a tile."""

    variables: dict[str, Params]
    data: Mapping[str, Int[np.ndarray | Array, "..."]]
    """Each latent's symbols, or for decoding its words."""
    filled: Int32[np.ndarray, "2"]
    level: Int32[np.ndarray, "1"]
    memory: Memory | None = None

    def run(self, model: Model, canvas: tuple[int, int], stream: Callable[[Any], _Stream]) -> _Stream:
        with Canvas(canvas, jnp.asarray(self.filled)).use():
            opened = stream(self.data)
            opened.memory = self.memory
            model.at_level(jnp.asarray(self.level)).bind(self.variables).code(opened)
        return opened


def _adapts(model: Model) -> bool:
    """Its products are all in floats, which Eigen does a third faster at these sizes."""
    return isinstance(model, Lossless2)


@program(static=2, eigen=_adapts)
def _messages(
    model: Model, canvas: tuple[int, int], inputs: _Inputs
) -> tuple[dict[str, Message], Memory | None]:
    encoder = inputs.run(model, canvas, Encoder)
    return encoder.messages, encoder.memory


@program(static=2)
def _round(model: Model, canvas: tuple[int, int], inputs: _Inputs) -> _TileSymbols:
    return inputs.run(model, canvas, Rounder).latents


@program(static=4, eigen=_adapts)
def _decode(
    model: Model, canvas: tuple[int, int], layout: Layout, coder: Coder, inputs: _Inputs
) -> tuple[_TileSymbols, Memory | None]:
    shapes = {latent.name: (1, *latent.at(*canvas)) for latent in layout}
    decoder = inputs.run(model, canvas, lambda words: Decoder(coder, words, shapes))
    return decoder.latents, decoder.memory


@program(static=3, eigen=_adapts)
def _bits(
    model: Model, canvas: tuple[int, int], escapes: bool, inputs: _Inputs
) -> tuple[dict[str, Float[Array, "1 _ _ _"]], Memory | None]:
    def estimator(symbols: _TileSymbols) -> Estimator:
        latents = {name: clear_margin(x).astype(jnp.float32) for name, x in symbols.items()}
        return Estimator({name: Quantised(x, x) for name, x in latents.items()})

    with counting_escapes(escapes):
        counted = inputs.run(model, canvas, estimator)
    return counted.bits, counted.memory
