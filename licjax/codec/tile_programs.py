"""The compiled programs that run an entropy model on one tile."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Int32

from licjax.codec.layout import Layout
from licjax.coder.backend import Coder
from licjax.compilation.programs import program
from licjax.entropy.coding import Decoder, Encoder, Message, Rounder
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.stream import Inspector, Stream
from licjax.layers.canvas import Canvas, clear_margin
from licjax.layers.quantisers import Quantised
from licjax.models.capabilities import at_level
from licjax.models.model import Model, Params

TileSymbols = dict[str, Int[Array, "1 _ _ _"]]
_Stream = TypeVar("_Stream", bound=Stream)


class Inputs(NamedTuple):
    """What every program here is given for a tile."""

    variables: dict[str, Params]
    data: Any
    """Each latent's symbols, or for decoding its words."""
    filled: Int32[np.ndarray, "2"]
    level: Int32[np.ndarray, "1"]
    memory: Any = None
    """What a model that adapts has learned from the earlier tiles. Programs return it as they leave it."""

    def run(self, model: Model, canvas: tuple[int, int], stream: Callable[[Any], _Stream]) -> _Stream:
        with Canvas(canvas, jnp.asarray(self.filled)).use():
            opened = stream(self.data)
            opened.memory = self.memory
            at_level(model, jnp.asarray(self.level)).bind(self.variables).code(opened)
        return opened


class TilePrograms:
    def __init__(self, *, eigen: bool = False) -> None:
        self.messages = program(static=2, eigen=eigen)(_messages)
        self.rounded = program(static=2, eigen=eigen)(_rounded)
        self.decoded = program(static=4, eigen=eigen)(_decoded)
        self.estimated = program(static=3, eigen=eigen)(_estimated)


def _messages(model: Model, canvas: tuple[int, int], inputs: Inputs) -> tuple[dict[str, Message], Any]:
    encoder = inputs.run(model, canvas, Encoder)
    return encoder.messages, encoder.memory


def _rounded(model: Model, canvas: tuple[int, int], inputs: Inputs) -> TileSymbols:
    return inputs.run(model, canvas, Rounder).latents


def _decoded(
    model: Model, canvas: tuple[int, int], layout: Layout, coder: Coder, inputs: Inputs
) -> tuple[TileSymbols, Any]:
    shapes = {latent.name: (1, *latent.at(*canvas)) for latent in layout}
    decoder = inputs.run(model, canvas, lambda words: Decoder(coder, words, shapes))
    return decoder.latents, decoder.memory


def _estimated(
    model: Model, canvas: tuple[int, int], escapes: bool, inputs: Inputs
) -> tuple[tuple[dict[str, Float[Array, "1 _ _ _"]], ...], Any]:
    """Gives the bits, the means and the scales, each by latent."""

    def estimator(symbols: TileSymbols) -> Inspector:
        latents = {name: clear_margin(x).astype(jnp.float32) for name, x in symbols.items()}
        return Inspector({name: Quantised(x, x) for name, x in latents.items()})

    with counting_escapes(escapes):
        counted = inputs.run(model, canvas, estimator)
    return (counted.bits, counted.means, counted.scales), counted.memory
