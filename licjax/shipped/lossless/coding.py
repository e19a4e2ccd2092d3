"""Connects the adaptive scan to the streams and to the codec, which carries its memory from tile to tile."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Integer

from licjax.codec.layout import Symbols
from licjax.codec.payload import PayloadCoder
from licjax.codec.tiling import entropy_tiles
from licjax.codec.transforms import Transforms
from licjax.codec.workers import counted
from licjax.entropy import Field
from licjax.entropy.chains import odds_bank
from licjax.entropy.coding import Decoder, Encoder, Message
from licjax.entropy.distributions import Coded
from licjax.entropy.stream import Estimator, Stream
from licjax.layers import clear_margin
from licjax.shipped.lossless.evidence import NUMBERS, KnownPixels
from licjax.shipped.lossless.memory import Memory, blank_memory, merged
from licjax.shipped.lossless.scan import Adaptive, Scan, over_batch

ORDER = [1, 0, 2]
"""The order in which red, green and blue are coded. It is its own inverse."""
_WAVES, _LARGEST_WAVE = 8, 4  # Part of the format.
_Samples = Integer[np.ndarray, "height width #3"]


@functools.singledispatch
def code_adaptively(stream: Stream, name: str, network: Adaptive) -> Any:
    """Codes a latent by the adaptive scan, which reads and updates `stream.memory`."""
    raise TypeError(f"{type(stream).__name__} cannot run an adaptive model")


@code_adaptively.register
def count_adaptively(stream: Estimator, name: str, network: Adaptive) -> None:
    if network.is_initializing():  # Parameters cannot be made inside the scan.
        network(KnownPixels.unpacked(jnp.zeros((NUMBERS, 1), jnp.int16)))
    scan = Scan(network, stream.shape(name)[1:], stream.memory)
    bits, stream.memory = over_batch(scan.count_bits, *map(network.samples_of, stream.latents[name]))
    stream.bits[name] = clear_margin(bits)


@code_adaptively.register
def write_adaptively(stream: Encoder, name: str, network: Adaptive, *context: Field) -> Coded:
    scan = Scan(network, stream.shape(name)[1:], stream.memory)
    coded, stream.memory = over_batch(scan.write, *map(network.samples_of, (stream.latents[name], *context)))
    stream.messages[name] = Message(odds_bank(), coded.rows.ravel(), coded.values.ravel())
    return coded


@code_adaptively.register
def _read(stream: Decoder, name: str, network: Adaptive) -> None:
    scan, coder = Scan(network, stream.shape(name)[1:], stream.memory), stream.coder

    def read(state: object, _: None) -> tuple[object, tuple[Field, Memory]]:
        return scan.read(state, lambda state, rows: coder.read(state, odds_bank(), rows))

    state, (samples, memories) = lax.scan(read, stream.open(name, odds_bank()), length=stream.shape(name)[0])
    coder.close(state)
    stream.memory = Memory(*(x[-1] for x in memories))
    stream.latents[name] = clear_margin(samples - (1 << network.bits - 1))


class AdaptiveCoder(PayloadCoder):
    """Codes tiles in waves. Those of a wave run side by side, from what the earlier waves have learned."""

    eigen = True  # Its products are floats, which Eigen does a third faster.
    may_leave_host = False  # A tile takes some 1,500 steps, each with 24 rounds of decisions.

    @property
    def first_memory(self) -> Memory:
        return blank_memory(self._model.table_bits)

    def _each_tile(self, doing: str, code: Callable, height: int, width: int, apply: Callable) -> list[Any]:
        tiles, memory, results = list(entropy_tiles(self._model, height, width)), self.first_memory, []
        size = min(max(len(tiles) // _WAVES, 2), _LARGEST_WAVE)
        with counted(doing, lambda pair: code(*pair), len(tiles)) as work:
            for start in range(0, len(tiles), size):
                found = apply(work, [(tile, memory) for tile in tiles[start : start + size]])
                results += [result for result, _ in found]
                if tiles[start + size :]:
                    memory = merged(memory, [left for _, left in found])
        return results


class SamplesAsLatent(Transforms):
    """Takes the samples themselves for the latent. That needs no compiled program, and works for 16 bits."""

    def analyse(self, pixels: _Samples, level: int, effort: int) -> Symbols:
        samples = pixels[..., ORDER] if pixels.shape[2] == 3 else pixels
        return {"samples": samples.astype(np.int16) + np.int16(-(1 << 8 * pixels.itemsize - 1))}

    def synthesise(self, symbols: Symbols, level: int, shape: tuple[int, int, int]) -> _Samples:
        bits = self.model.bits
        samples = (symbols["samples"] - np.int16(-(1 << bits - 1))).astype(f"uint{bits}")
        return np.ascontiguousarray(samples[..., ORDER]) if shape[2] == 3 else samples

    def prepare_synthesis(self, level: int, height: int, width: int) -> None:
        """Does nothing, as there is nothing to compile."""
