"""A model's entropy coding taken apart, on a batch of two small images."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from licjax.checks.recording import RandomSymbols, RecordingEncoder, Symbols
from licjax.codec.layout import find_layout
from licjax.entropy.coding import Decoder
from licjax.entropy.integers import integer_variables
from licjax.integer import fixed
from licjax.layers import Quantised
from licjax.layers.canvas import Canvas
from licjax.models.capabilities import at_level, level_count
from licjax.models.model import Model, Params

_MOST_ROUNDS = 24

Arrays = dict[str, np.ndarray]


class Subject:
    def __init__(self, model: Model, params: Params) -> None:
        self.model = at_level(model, jax.numpy.full(2, level_count(model) // 2))
        self._params, self._integers = {"params": params}, integer_variables(params)
        layout, stride = find_layout(model, params), model.stride
        side = -(-max(8 * min(latent.cell for latent in layout), 2 * stride) // stride) * stride
        self.size = np.array([side, side + stride], np.int32)
        self.shapes = {latent.name: (2, *latent.at(side, side + stride)) for latent in layout}
        self.readers: dict[str, str] = {}
        self._bits = jax.jit(self._count)

    @functools.cached_property
    def encoding(self) -> Any:
        """The traced pass over all sites at once."""
        some = {name: np.zeros(shape, np.int32) for name, shape in self.shapes.items()}
        with fixed.without_floats():
            return jax.jit(self._encode).trace(self._integers, some, some, self.size)

    @functools.cached_property
    def decoding(self) -> Any:
        """The traced scan."""
        with fixed.without_floats():
            return jax.jit(self._decode).trace(self._integers, self.random_symbols(0), self.size)

    @functools.cached_property
    def encode(self) -> Any:
        """From latents, their context and a size: what each is coded with, its step, and all rows."""
        return functools.partial(self.encoding.lower().compile(), self._integers)

    @functools.cached_property
    def decode(self) -> Any:
        """From random symbols and a size: the latents, and the rows in the order that they were asked for."""
        return functools.partial(self.decoding.lower().compile(), self._integers)

    def random_symbols(self, seed: int) -> Arrays:
        rng = np.random.default_rng(seed)
        return {
            name: np.rint(rng.laplace(0, 0.8, _MOST_ROUNDS * np.prod(shape))).astype(np.int32)
            for name, shape in self.shapes.items()
        }

    def latents(self, seed: int) -> Arrays:
        """Random ones that this model can code."""
        return jax.device_get(self.decode(self.random_symbols(seed), self.size)[0])

    def bits(self, latents: Arrays, context: Arrays) -> Arrays:
        return jax.device_get(self._bits(self._params, latents, context))

    def moved(
        self, latents: Arrays, context: Arrays
    ) -> dict[str, Bool[np.ndarray, "2 batch rows cols channels"]]:
        """Whose distribution differs in this context from that in its own: in integers, and in floats."""
        seen, other_seen = (jax.device_get(self.encode(latents, x, self.size)[0]) for x in (latents, context))
        bits, other_bits = (self.bits(latents, x) for x in (latents, context))
        return {x: np.stack([(seen[x] != other_seen[x]).any(axis=0), bits[x] != other_bits[x]]) for x in seen}

    def _decode(self, integers: Params, symbols: Symbols, filled: Any) -> tuple[Symbols, Symbols]:
        with Canvas(tuple(self.size.tolist()), filled).use():
            coder: Any = RandomSymbols()
            words: Any = {name: (name, symbols[name]) for name in symbols}
            decoder = Decoder(coder, words, self.shapes)
            self.model.bind(integers).code(decoder)
        return decoder.latents, coder.asked

    def _encode(
        self, integers: Params, latents: Symbols, context: Symbols, filled: Any
    ) -> tuple[Symbols, ...]:
        with Canvas(tuple(self.size.tolist()), filled).use():
            recorder = RecordingEncoder(latents, context)
            self.model.bind(integers).code(recorder)
        self.readers = recorder.readers
        return (
            recorder.seen,
            recorder.steps,
            {name: message.rows for name, message in recorder.messages.items()},
        )

    def _count(self, params: Params, latents: Symbols, context: Symbols) -> Symbols:
        pairs = {name: Quantised(1.0 * context[name], 1.0 * latents[name]) for name in latents}
        return self.model.bind(params).count_bits(pairs).bits
