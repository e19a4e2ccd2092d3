"""The compiled programs that run an entropy model on one tile."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Int32

from licjax.codec.layout import Layout
from licjax.coder import JaxCoder
from licjax.coder.backend import Coder
from licjax.compilation.programs import program
from licjax.entropy.adaptive.memory import Memory
from licjax.entropy.coding import Decoder, Encoder, Message, Rounder
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.stream import Inspector, Stream
from licjax.entropy.two_way import TwoWay
from licjax.layers.canvas import Canvas, clear_margin
from licjax.layers.quantisers import Quantised
from licjax.models import Lossless2, Photo2
from licjax.models.model import Model, Params

TileSymbols = dict[str, Int[Array, "1 _ _ _"]]
_Stream = TypeVar("_Stream", bound=Stream)


class Inputs(NamedTuple):
    """What every program here is given for a tile."""

    variables: dict[str, Params]
    data: Any
    """Each latent's symbols, or for decoding its words. `both_ways` takes the two, and whether it writes."""
    filled: Int32[np.ndarray, "2"]
    level: Int32[np.ndarray, "1"]
    memory: Memory | None = None

    def run(self, model: Model, canvas: tuple[int, int], stream: Callable[[Any], _Stream]) -> _Stream:
        with Canvas(canvas, jnp.asarray(self.filled)).use():
            opened = stream(self.data)
            opened.memory = self.memory
            model.at_level(jnp.asarray(self.level)).bind(self.variables).code(opened)
        return opened


def adapts(model: Model) -> bool:
    """Such a model's products are all in floats, which Eigen does a third faster at these sizes."""
    return isinstance(model, Lossless2)


def codes_both_ways(model: Model, coder: Coder) -> bool:
    return type(model) is Photo2 and isinstance(coder, JaxCoder)


@program(static=2, eigen=adapts)
def messages(
    model: Model, canvas: tuple[int, int], inputs: Inputs
) -> tuple[dict[str, Message], Memory | None]:
    encoder = inputs.run(model, canvas, Encoder)
    return encoder.messages, encoder.memory


@program(static=2)
def rounded(model: Model, canvas: tuple[int, int], inputs: Inputs) -> TileSymbols:
    return inputs.run(model, canvas, Rounder).latents


@program(static=4, eigen=adapts)
def decoded(
    model: Model, canvas: tuple[int, int], layout: Layout, coder: Coder, inputs: Inputs
) -> tuple[TileSymbols, Memory | None]:
    shapes = {latent.name: (1, *latent.at(*canvas)) for latent in layout}
    decoder = inputs.run(model, canvas, lambda words: Decoder(coder, words, shapes))
    return decoder.latents, decoder.memory


@program(static=3, eigen=adapts)
def estimated(
    model: Model, canvas: tuple[int, int], escapes: bool, inputs: Inputs
) -> tuple[tuple[dict[str, Float[Array, "1 _ _ _"]], ...], Memory | None]:
    """Gives the bits, the means and the scales, each by latent."""

    def estimator(symbols: TileSymbols) -> Inspector:
        latents = {name: clear_margin(x).astype(jnp.float32) for name, x in symbols.items()}
        return Inspector({name: Quantised(x, x) for name, x in latents.items()})

    with counting_escapes(escapes):
        counted = inputs.run(model, canvas, estimator)
    return (counted.bits, counted.means, counted.scales), counted.memory


@program(static=3, thorough=True)
def both_ways(
    model: Model, canvas: tuple[int, int], coder: Coder, inputs: Inputs
) -> tuple[dict[str, Message], TileSymbols]:
    stream = inputs.run(model, canvas, lambda data: TwoWay(coder, *data))
    return stream.messages, stream.latents
