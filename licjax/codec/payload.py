"""Turns rounded latents into bytes and back, in tiles that are coded apart. All of it runs in integers."""

import contextlib
import math
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import UInt16

from licjax.codec.container import Reader, chunk, malformed
from licjax.codec.device_decoder import decode_on_device
from licjax.codec.layout import (
    Estimate,
    Layout,
    Symbols,
    TileSymbols,
    as_latents,
    blank_symbols,
    cut_latents,
    paste_latents,
)
from licjax.codec.tiling import Placement, Tile, entropy_tiles
from licjax.codec.workers import counted, one_by_one, side_by_side
from licjax.coder import Coder, JaxCoder, to_words
from licjax.compilation.compiler import host_device, on_cpu, on_host
from licjax.compilation.programs import Program
from licjax.entropy.coding import Decoder, Encoder, Message, Rounder
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.integers import integer_variables
from licjax.entropy.stream import Inspector, Stream
from licjax.errors import LicjaxError
from licjax.layers import Quantised, clear_margin
from licjax.models.model import Model, Params, is_built_in

_CHECK_BYTES = 2

_Stream = TypeVar("_Stream", bound=Stream)
_Shape = tuple[int, int]


class OtherLatents(LicjaxError):
    """The decoder has not found the encoder's latents."""


class Inputs(NamedTuple):
    """What a compiled program needs to run the entropy model on one tile."""

    variables: dict[str, Params]
    data: Any
    """Each latent's symbols, or for decoding its words."""
    placement: Placement
    memory: Any = None
    """What a model that adapts has learned from the earlier tiles. Programs return it as they leave it."""

    def run(self, model: Model, canvas: _Shape, open_stream: Callable[[Any], _Stream]) -> _Stream:
        with self.placement.running(model, canvas) as model:
            stream = open_stream(self.data)
            stream.memory = self.memory
            model.bind(self.variables).code(stream)
        return stream


class PayloadCoder:
    """Writes and reads the payload: for each tile, a checksum and one range-coded stream per latent."""

    eigen = False
    """Whether its programs take their products from Eigen. See `compiler_options`."""
    first_memory: Any = None
    may_leave_host = True
    """Whether its networks run on an accelerator, where there is one. The range coder never does."""

    def __init__(self, model: Model, params: Params, layout: Layout, coder: Coder) -> None:
        self._model, self.layout, self._coder = model, layout, coder
        self.on_device = self.may_leave_host and isinstance(coder, JaxCoder) and not on_cpu()
        self._placed: Callable[[], Any] = contextlib.nullcontext if self.on_device else on_host
        with self._placed():
            self._params = params if self.on_device else jax.device_put(params, host_device())
            self._integers = jax.device_put(integer_variables(params))

    def round_about_means(self, symbols: Symbols, level: int, height: int, width: int) -> None:
        """Changes the symbols, in place, to the nearest ones that can be coded."""

        def round_tile(tile: Tile) -> None:
            inputs = self._inputs(symbols, tile, level)
            rounded = _PROGRAMS[_rounded, self.eigen](self._model, tile.canvas, inputs)
            paste_latents(rounded, symbols, self.layout, tile)

        self._side_by_side(round_tile, list(entropy_tiles(self._model, height, width)))

    def encode(self, symbols: Symbols, level: int, height: int, width: int) -> bytes:
        def encode_tile(tile: Tile, memory: Any) -> tuple[bytes, Any]:
            program, arguments = self._writer(tile.canvas, self._inputs(symbols, tile, level, memory))
            messages, memory = program(*arguments)
            with on_host():
                streams = [self._coder.encode(*jax.device_get(messages[name])) for name, *_ in self.layout]
            return self._checksum(symbols, tile) + b"".join(map(chunk, streams)), memory

        return b"".join(self._each_tile("coding", encode_tile, height, width, self._side_by_side))

    def prepare_encoding(self, height: int, width: int) -> None:
        def prepare(tile: Tile) -> None:
            symbols = blank_symbols(self._model, self.layout, *tile.canvas)
            program, arguments = self._writer(tile.canvas, self._inputs(symbols, tile, 0, self.first_memory))
            program.prepare(*arguments)

        self._side_by_side(prepare, [next(entropy_tiles(self._model, height, width))])

    def parse(self, payload: bytes, height: int, width: int) -> dict[Tile, tuple[bytes, list[bytes]]]:
        """Returns each tile's checksum and streams. An overstated size fails here, before it takes memory."""
        reader, tiles = Reader(payload), entropy_tiles(self._model, height, width)
        parts = {tile: (reader.take(_CHECK_BYTES), [reader.chunk() for _ in self.layout]) for tile in tiles}
        if reader.rest():
            raise malformed("it holds more data than its picture needs")
        return parts

    def decode(self, payload: bytes, level: int, height: int, width: int) -> Symbols:
        parts = self.parse(payload, height, width)
        symbols = blank_symbols(self._model, self.layout, height, width)

        def decode_tile(tile: Tile, memory: Any) -> tuple[None, Any]:
            checksum, streams = parts[tile]
            inputs = Inputs(self._integers, self._words(streams, tile.canvas), tile.placement(level), memory)
            latents, memory = self._read(tile.canvas, inputs)
            paste_latents(latents, symbols, self.layout, tile)
            if self._checksum(symbols, tile) != checksum:
                cause = _suspects(type(self._model))
                raise OtherLatents(f"the decoded latents are not those that were written, so {cause}")
            return None, memory

        self._each_tile("decoding", decode_tile, height, width, self._side_by_side)
        return symbols

    def estimate(
        self, symbols: Symbols, level: int, height: int, width: int, *, escapes: bool = False
    ) -> Estimate:
        """Runs the float entropy model, for the bits, mean and scale of each symbol."""
        estimate = Estimate({}, {}, {})

        def estimate_tile(tile: Tile, memory: Any) -> tuple[None, Any]:
            inputs = self._inputs(symbols, tile, level, memory)._replace(variables={"params": self._params})
            found, memory = _PROGRAMS[_estimated, self.eigen](self._model, tile.canvas, escapes, inputs)
            for parts, grids in zip(found, estimate, strict=True):
                grids |= {x: np.zeros(symbols[x].shape, np.float32) for x in parts if x not in grids}
                paste_latents(parts, grids, self.layout, tile)
            return None, memory

        with self._placed():
            self._each_tile("counting bits", estimate_tile, height, width, one_by_one)
        return estimate

    def _side_by_side(self, code: Callable[[Any], Any], tiles: list[Any]) -> list[Any]:
        with self._placed():
            return side_by_side(code, tiles)

    def _each_tile(self, doing: str, code: Callable, height: int, width: int, apply: Callable) -> list[Any]:
        """Applies `code(tile, memory)`, which returns a result and the memory that it leaves."""
        tiles = list(entropy_tiles(self._model, height, width))
        with counted(doing, code, len(tiles)) as work:
            return apply(lambda tile: work(tile, None)[0], tiles)

    def _writer(self, canvas: _Shape, inputs: Inputs) -> tuple[Program, tuple[Any, ...]]:
        """Returns the program that gives a tile's messages first, and its arguments."""
        return _PROGRAMS[_messages, self.eigen], (self._model, canvas, inputs)

    def _read(self, canvas: _Shape, inputs: Inputs) -> tuple[TileSymbols, Any]:
        if self.on_device:
            return decode_on_device(self._model, canvas, self.layout, JaxCoder(), inputs), None
        return _PROGRAMS[_decoded, self.eigen](self._model, canvas, self.layout, self._coder, inputs)

    def _words(self, streams: list[bytes], canvas: _Shape) -> dict[str, UInt16[np.ndarray, "capacity"]]:
        pairs = zip(self.layout, streams, strict=True)
        return {latent.name: to_words(stream, math.prod(latent.at(*canvas))) for latent, stream in pairs}

    def _inputs(self, symbols: Symbols, tile: Tile, level: int, memory: Any = None) -> Inputs:
        return Inputs(self._integers, cut_latents(symbols, self.layout, tile), tile.placement(level), memory)

    def _checksum(self, symbols: Symbols, tile: Tile) -> bytes:
        checksum = 0
        for name, cell, _ in self.layout:
            checksum = zlib.crc32(tile.view(symbols[name], cell).astype("<i2").tobytes(), checksum)
        return checksum.to_bytes(4)[-_CHECK_BYTES:]


def _messages(model: Model, canvas: _Shape, inputs: Inputs) -> tuple[dict[str, Message], Any]:
    encoder = inputs.run(model, canvas, Encoder)
    return encoder.messages, encoder.memory


def _rounded(model: Model, canvas: _Shape, inputs: Inputs) -> TileSymbols:
    return inputs.run(model, canvas, Rounder).latents


def _decoded(model: Model, canvas: _Shape, layout: Layout, coder: Coder, inputs: Inputs) -> tuple[Any, Any]:
    shapes = {latent.name: (1, *latent.at(*canvas)) for latent in layout}
    decoder = inputs.run(model, canvas, lambda words: Decoder(coder, words, shapes))
    return decoder.latents, decoder.memory


def _estimated(model: Model, canvas: _Shape, escapes: bool, inputs: Inputs) -> tuple[Any, Any]:
    def open_stream(symbols: TileSymbols) -> Inspector:
        latents = as_latents(model, {name: clear_margin(x) for name, x in symbols.items()})
        return Inspector({name: Quantised(x, x) for name, x in latents.items()})

    with counting_escapes(escapes):
        stream = inputs.run(model, canvas, open_stream)
    return (stream.bits, stream.means, stream.scales), stream.memory


_PROGRAMS: dict[tuple[Callable, bool], Program] = {
    (function, eigen): Program(function, static, eigen=eigen)
    for function, static in ((_messages, 2), (_rounded, 2), (_decoded, 4), (_estimated, 3))
    for eigen in (False, True)
}


def _suspects(kind: type[Model]) -> str:
    """Says what may have changed. A bundle's probe sees neither the schedule nor the integer steps."""
    if is_built_in(kind):
        return "the file was altered; compress the original again"
    return (
        f"the file was altered, or the schedule or integer layers of {kind.__name__} were; restore the code "
        "that wrote it, or compress the original again"
    )
