"""Codes the photo model with less compilation than the codec's usual programs take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from licjax.codec.layout import Symbols
from licjax.codec.payload import PayloadCoder
from licjax.codec.tile_programs import Inputs, TileSymbols
from licjax.codec.tiling import Tile
from licjax.codec.transforms import Transforms
from licjax.coder import JaxCoder
from licjax.coder.backend import Coder
from licjax.compilation.programs import Program, program
from licjax.entropy.coding import Message
from licjax.models.model import Model
from licjax.shipped.photo.two_way import TwoWay


class LoopedTransforms(Transforms):
    def _for_decoding(self, level: int) -> Model:
        return super()._for_decoding(level).clone(looped=True)


class TwoWayCoder(PayloadCoder):
    """Writes and reads with one program, if the range coder is the built-in one."""

    def _writer(self, inputs: Inputs, tile: Tile) -> tuple[Program, tuple[Any, ...]]:
        if not isinstance(self._coder, JaxCoder):
            return super()._writer(inputs, tile)
        data = inputs.data, self._words([b""] * len(self.layout), tile), np.True_
        return _both_ways, (self._model, tile.canvas, self._coder, inputs._replace(data=data))

    def _read(
        self, streams: Sequence[bytes], symbols: Symbols, tile: Tile, level: int, memory: Any
    ) -> tuple[TileSymbols, Any]:
        if not isinstance(self._coder, JaxCoder):
            return super()._read(streams, symbols, tile, level, memory)
        inputs = self._inputs(symbols, tile, level)
        data = inputs.data, self._words(streams, tile), np.False_
        return _both_ways(self._model, tile.canvas, self._coder, inputs._replace(data=data))[1], None


@program(static=3, thorough=True)
def _both_ways(
    model: Model, canvas: tuple[int, int], coder: Coder, inputs: Inputs
) -> tuple[dict[str, Message], TileSymbols]:
    """The inputs' data are the symbols, the words, and whether to write."""
    stream = inputs.run(model, canvas, lambda data: TwoWay(coder, *data))
    return stream.messages, stream.latents
