"""Turns rounded latents into bytes and back, in tiles that are coded apart. All of it runs in integers."""

import math
import warnings
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import UInt16

from licjax.codec.container import Reader, chunk, malformed
from licjax.codec.layout import Estimate, Layout, Symbols, blank_symbols, paste_latents
from licjax.codec.tile_programs import Inputs, TilePrograms, TileSymbols
from licjax.codec.tiling import Tile, entropy_tiles
from licjax.codec.workers import counted, side_by_side
from licjax.coder.backend import Coder, to_words
from licjax.compilation.programs import Program
from licjax.entropy.integers import integer_variables
from licjax.errors import LicjaxError
from licjax.models.model import Model, Params, is_built_in

_CHECK_BYTES = 2

_Record = tuple[Tile, bytes, list[bytes]]


class OtherLatents(LicjaxError):
    """The decoder has not found the encoder's latents."""


class PayloadCoder:
    _programs = TilePrograms()

    def __init__(self, model: Model, params: Params, layout: Layout, coder: Coder) -> None:
        self._model, self._params, self.layout, self._coder = model, params, layout, coder
        self._integers = jax.device_put(integer_variables(params), _host())
        self._prepared: set[tuple[int, int]] = set()

    def round_about_means(self, symbols: Symbols, level: int, height: int, width: int) -> None:
        """Changes the symbols, in place, to the nearest ones that can be coded."""

        def round_tile(tile: Tile) -> None:
            rounded = self._programs.rounded(self._model, tile.canvas, self._inputs(symbols, tile, level))
            paste_latents(rounded, symbols, self.layout, tile)

        _on_host(round_tile, list(entropy_tiles(self._model, height, width)))

    def encode(self, symbols: Symbols, level: int, height: int, width: int) -> bytes:
        def encode_tile(tile: Tile, memory: Any) -> tuple[bytes, Any]:
            program, arguments = self._writer(self._inputs(symbols, tile, level, memory), tile)
            messages, left = program(*arguments)
            streams = (self._coder.encode(*jax.device_get(messages[name])) for name, *_ in self.layout)
            return self._check(symbols, tile) + b"".join(map(chunk, streams)), memory and left

        tiles = list(entropy_tiles(self._model, height, width))
        return b"".join(self._each_tile("coding", encode_tile, tiles))

    def prepare_encoding(self, height: int, width: int) -> None:
        def prepare(tile: Tile) -> None:
            symbols = blank_symbols(self._model, self.layout, *tile.canvas)
            program, arguments = self._writer(self._inputs(symbols, tile, 0, self._first_memory()), tile)
            program.prepare(*arguments)

        if (tile := next(entropy_tiles(self._model, height, width))).canvas not in self._prepared:
            self._prepared.add(tile.canvas)
            _on_host(prepare, [tile])

    def records(self, payload: bytes, height: int, width: int) -> list[_Record]:
        """A header that overstates the size fails here, before anything is allocated or compiled."""
        reader = Reader(payload)
        records = [
            (tile, reader.take(_CHECK_BYTES), [reader.chunk() for _ in self.layout])
            for tile in entropy_tiles(self._model, height, width)
        ]
        if reader.rest():
            raise malformed("it holds more data than its picture needs")
        return records

    def decode(self, payload: bytes, level: int, height: int, width: int) -> Symbols:
        records = self.records(payload, height, width)
        symbols = blank_symbols(self._model, self.layout, height, width)

        def decode_tile(record: _Record, memory: Any) -> tuple[None, Any]:
            tile, check, streams = record
            latents, memory = self._read(streams, symbols, tile, level, memory)
            paste_latents(latents, symbols, self.layout, tile)
            if self._check(symbols, tile) != check:
                raise OtherLatents(
                    f"the decoded latents are not those that were written, so {_suspects(type(self._model))}"
                )
            return None, memory

        self._each_tile("decoding", decode_tile, records)
        return symbols

    def estimate(
        self, symbols: Symbols, level: int, height: int, width: int, *, escapes: bool = False
    ) -> Estimate:
        """Runs the float entropy model, for the bits, mean and scale of each symbol."""
        estimate = Estimate({}, {}, {})

        def estimate_tile(tile: Tile, memory: Any) -> tuple[None, Any]:
            inputs = self._inputs(symbols, tile, level, memory)._replace(variables={"params": self._params})
            found, memory = self._programs.estimated(self._model, tile.canvas, escapes, inputs)
            for parts, grids in zip(found, estimate, strict=True):
                grids |= {x: np.zeros(symbols[x].shape, np.float32) for x in parts if x not in grids}
                paste_latents(parts, grids, self.layout, tile)
            return None, memory

        tiles = list(entropy_tiles(self._model, height, width))
        self._each_tile("counting bits", estimate_tile, tiles, lambda code, wave: list(map(code, wave)))
        return estimate

    def _each_tile(
        self,
        doing: str,
        code: Callable[[Any, Any], tuple[Any, Any]],
        tiles: list[Any],
        apply: Callable[..., list[Any]] | None = None,
    ) -> list[Any]:
        """`code` takes a tile and the model's memory, and returns a result and the memory that it leaves."""
        with counted(doing, lambda pair: code(*pair), len(tiles)) as work:
            return self._over_tiles(
                lambda some, memory: (apply or _on_host)(work, [(x, memory) for x in some]), tiles
            )

    def _over_tiles(
        self, run: Callable[[list[Any], Any], list[tuple[Any, Any]]], tiles: list[Any]
    ) -> list[Any]:
        return [result for result, _ in run(tiles, None)]

    def _first_memory(self) -> Any:
        return None

    def _writer(self, inputs: Inputs, tile: Tile) -> tuple[Program, tuple[Any, ...]]:
        """Returns the program that gives a tile's messages first, and its arguments."""
        return self._programs.messages, (self._model, tile.canvas, inputs)

    def _read(
        self, streams: Sequence[bytes], symbols: Symbols, tile: Tile, level: int, memory: Any
    ) -> tuple[TileSymbols, Any]:
        inputs = Inputs(
            self._integers, self._words(streams, tile), tile.filled, np.array([level], np.int32), memory
        )
        return self._programs.decoded(self._model, tile.canvas, self.layout, self._coder, inputs)

    def _words(self, streams: Sequence[bytes], tile: Tile) -> dict[str, UInt16[np.ndarray, "_"]]:
        return {
            latent.name: to_words(stream, math.prod(latent.at(*tile.canvas)))
            for latent, stream in zip(self.layout, streams, strict=True)
        }

    def _inputs(self, symbols: Symbols, tile: Tile, level: int, memory: Any = None) -> Inputs:
        cut = {name: tile.on_canvas(symbols[name], cell) for name, cell, _ in self.layout}
        return Inputs(self._integers, cut, tile.filled, np.array([level], np.int32), memory)

    def _check(self, symbols: Symbols, tile: Tile) -> bytes:
        checksum = 0
        for name, cell, _ in self.layout:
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
