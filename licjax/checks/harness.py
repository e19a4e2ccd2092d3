"""Runs a model's entropy coding on two small images, in all three ways, for the checks to compare."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import numpy as np
from jaxtyping import Int32

from licjax.checks.recording import RandomSymbols, RecordingEncoder, RecordingEstimator, parameters_of
from licjax.codec.layout import as_latents, find_layout
from licjax.codec.tiling import padded
from licjax.compilation.compiler import compiler_options
from licjax.entropy.coding import Decoder, Symbols
from licjax.entropy.integers import integer_variables
from licjax.integer import fixed
from licjax.layers import Quantised
from licjax.layers.canvas import Canvas
from licjax.models import Model, Params
from licjax.models.capabilities import at_middle_level

_MOST_ROUNDS = 24

Arrays = dict[str, np.ndarray]
_Size = Int32[np.ndarray, "2"]


class Written(NamedTuple):
    """What the integer model does with each latent, in one pass."""

    coded_with: Arrays
    """The rows and symbols of each site, stacked on a first axis."""
    steps: Arrays
    rows: Arrays
    """In the order of decoding."""
    parameters: Arrays


class Counted(NamedTuple):
    """What the float model says of each latent."""

    bits: Arrays
    parameters: Arrays


class Harness:
    def __init__(self, model: Model, params: Params) -> None:
        self.model = at_middle_level(model, 2)
        self._params, self._integers = {"params": params}, integer_variables(params)
        layout, stride = find_layout(model, params), model.stride
        side = padded(max(8 * min(latent.cell for latent in layout), 2 * stride), stride)
        self.size = np.array([side, side + stride], np.int32)
        self.shapes = {latent.name: (2, *latent.at(side, side + stride)) for latent in layout}
        self.readers: dict[str, str] = {}
        """The class of each latent's context model."""
        jit = functools.partial(jax.jit, compiler_options=compiler_options())
        self._writer, self._reader, self._counter = jit(self._write), jit(self._read), jit(self._count)

    def trace(self, *, scan: bool) -> Any:
        """Traces the decoder's scan, or else the encoder's one pass."""
        if scan:
            return self._reader.trace(self._integers, self.random_symbols(0), self.size)
        zeros = {name: np.zeros(shape, np.int32) for name, shape in self.shapes.items()}
        return self._writer.trace(self._integers, zeros, zeros, self.size)

    def write(self, latents: Arrays, context: Arrays, filled: _Size | None = None) -> Written:
        """Encodes `latents`, while the entropy model reads `context` in their place."""
        filled = self.size if filled is None else filled
        return jax.device_get(self._writer(self._integers, latents, context, filled))

    def read(self, seed: int, filled: _Size | None = None) -> tuple[Arrays, Arrays]:
        """Decodes random symbols. Returns latents that the model can code, and the rows that it asked for."""
        filled = self.size if filled is None else filled
        return jax.device_get(self._reader(self._integers, self.random_symbols(seed), filled))

    def count(self, latents: Arrays, context: Arrays) -> Counted:
        """Does what `write` does, in floats."""
        return jax.device_get(self._counter(self._params, latents, context))

    def moved(self, latents: Arrays, context: Arrays) -> Arrays:
        """Marks the sites whose distribution this context changes: in integers, and in floats."""
        own, other = (self.write(latents, x).coded_with for x in (latents, context))
        bits, other_bits = (self.count(latents, x).bits for x in (latents, context))
        return {x: np.stack([(own[x] != other[x]).any(axis=0), bits[x] != other_bits[x]]) for x in own}

    def inputs_of_layers(self, latents: Any) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Lists each linear layer's path, with what it reads in integers and in floats."""

        def seen_in(run: Callable[[], object]) -> dict[str, np.ndarray]:
            seen: dict[str, np.ndarray] = {}

            def note(method: Callable, arguments: tuple, options: dict, context: Any) -> Any:
                if context.method_name == "affine" and not isinstance(arguments[0], jax.core.Tracer):
                    seen.setdefault("/".join(context.module.path), np.asarray(arguments[0]))
                return method(*arguments, **options)

            with nn.intercept_methods(note):
                run()
            return seen

        integers = seen_in(lambda: self._write(self._integers, latents, latents, self.size))
        floats = seen_in(lambda: self._count(self._params, latents, latents))
        return [
            (path, x, floats[path])
            for path, x in integers.items()
            if path in floats and floats[path].shape == x.shape
        ]

    def random_symbols(self, seed: int) -> Arrays:
        draw, counts = np.random.default_rng(seed).laplace, {x: np.prod(y) for x, y in self.shapes.items()}
        return {x: np.rint(draw(0, 0.8, _MOST_ROUNDS * n)).astype(np.int32) for x, n in counts.items()}

    def _read(self, integers: Params, symbols: Symbols, filled: Any) -> tuple[Symbols, Symbols]:
        coder: Any = RandomSymbols()
        words: Any = {name: (name, symbols[name]) for name in symbols}
        with Canvas(tuple(self.size.tolist()), filled).use(), fixed.allowing_floats(False):
            self.model.bind(integers).code(stream := Decoder(coder, words, self.shapes))
        return stream.latents, coder.asked

    def _write(self, integers: Params, latents: Symbols, context: Symbols, filled: Any) -> Written:
        with Canvas(tuple(self.size.tolist()), filled).use(), fixed.allowing_floats(False):
            self.model.bind(integers).code(stream := RecordingEncoder(latents, context))
        self.readers = stream.readers
        rows: Any = {name: message.rows for name, message in stream.messages.items()}
        return Written(stream.coded_with, stream.steps, rows, parameters_of(stream))

    def _count(self, params: Params, latents: Symbols, context: Symbols) -> Counted:
        read, scored = (as_latents(self.model, x) for x in (context, latents))
        stream: Any = RecordingEstimator({name: Quantised(read[name], scored[name]) for name in latents})
        self.model.bind(params).code(stream)
        return Counted(stream.bits, parameters_of(stream))
