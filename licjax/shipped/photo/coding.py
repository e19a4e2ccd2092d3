"""Writes and reads the photo model's latents with one program, so that a machine compiles only once.

It takes the decoder's steps. When writing, each step takes the given values and notes their symbols. That is
as quick as the encoder's single pass only for a model that decodes in few steps.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32

from licjax.codec.layout import TileSymbols, blank_symbols
from licjax.codec.payload import Inputs, PayloadCoder
from licjax.coder import Coder
from licjax.coder.tables import SKIP, Tables
from licjax.compilation.compiler import barrier
from licjax.compilation.programs import Program, program
from licjax.entropy import ContextModel, Distribution, Features, Field
from licjax.entropy.coding import LatentFinder, Message, Symbols, Words
from licjax.entropy.sites import Plane
from licjax.entropy.wavefront import scan_planes, to_fixed
from licjax.layers.canvas import on_image
from licjax.models import Model
from licjax.shipped.photo.dead_zone import bank
from licjax.shipped.photo.passes import InPasses


class _State(NamedTuple):
    reader: Any
    done: Int32[Array, ""]
    notes: Int32[Array, "2 room"]
    """The rows and the symbols of the first `done` sites."""


class TwoWay(LatentFinder):
    """A stream for `DeadZone` latents in context. It writes `given` if `writing`, and else reads `words`."""

    def __init__(self, coder: Coder, given: Symbols, words: Words, writing: Bool[Array, ""]) -> None:
        super().__init__({name: latent.shape for name, latent in given.items()})
        self.messages: dict[str, Message] = {}
        self._coder, self._given, self._words, self._writing = coder, given, words, writing

    def code(self, name: str, distribution: Distribution) -> Field:
        raise TypeError(f"{name} has no context, which a model that codes both ways in one program needs")

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        given, schedule, tables = self._given[name].astype(jnp.int32), model.schedule, bank()

        def opened(tables: Tables, room: int) -> _State:
            reader = self._coder.open(tables, self._words[name])
            return _State(reader, jnp.int32(0), jnp.full((2, room), SKIP))

        def one_pass(state: _State, distribution: Distribution, inside: Array) -> tuple[_State, Array]:
            values = passes[lax.div(state.done, jnp.int32(passes.size // len(passes))).astype(jnp.uint32)]
            state, values = self._resolve(state, distribution, values, inside, (0, 1, 2, 3))
            return state, to_fixed(values)

        def one_plane(state: _State, plane: Plane, distribution: Distribution) -> tuple[_State, Features]:
            inside = on_image(plane.rows, plane.cols, plane.grid)[..., None]
            return self._resolve(state, distribution, plane.own(given), inside, (0, 2, 1, 3))

        if isinstance(model, InPasses):
            passes = model.schedule.split(given)
            state, latent = model.decode(lambda x: opened(x, passes.size), one_pass, *side)
        else:
            batch, height, width, channels = given.shape
            room = batch * schedule.steps(height, width) * schedule.lanes(height, width) * channels
            state, latent = scan_planes(model, side, given.shape, lambda x: opened(x, room), one_plane)
        self._coder.close(state.reader)
        self.messages[name] = Message(tables, *state.notes)
        return self._keep(name, latent)

    def _resolve(
        self, state: _State, distribution: Distribution, given: Array, inside: Array, order: tuple[int, ...]
    ) -> tuple[_State, Array]:
        """Writes or reads one step. `order` takes the axes of its sites to those of the file, and back."""
        (rows,), (symbols,) = distribution.write(given, jnp.broadcast_to(inside, given.shape))
        note = barrier(jnp.stack([x.transpose(order).ravel() for x in (rows, symbols)]))
        wanted = jnp.where(self._writing, SKIP, note[0])
        reader, found = self._coder.read(state.reader, distribution.tables(), wanted)
        found = found.reshape(given.transpose(order).shape).transpose(order)
        notes = lax.dynamic_update_slice(state.notes, note, (jnp.uint32(0), state.done.astype(jnp.uint32)))
        values = jnp.where(self._writing, given, given - symbols + found)
        return _State(reader, state.done + given.size, notes), values


class TwoWayCoder(PayloadCoder):
    """Runs `TwoWay` both ways. The data of its inputs are the symbols, the words, and whether to write."""

    may_leave_host = False  # Its networks are too small to repay the trips.

    def _writer(self, canvas: tuple[int, int], inputs: Inputs) -> tuple[Program, tuple[Any, ...]]:
        data = inputs.data, self._words([b""] * len(self.layout), canvas), np.True_
        return _both_ways, (self._model, canvas, self._coder, inputs._replace(data=data))

    def _read(self, canvas: tuple[int, int], inputs: Inputs) -> tuple[TileSymbols, Any]:
        blank = {name: x[None] for name, x in blank_symbols(self._model, self.layout, *canvas).items()}
        inputs = inputs._replace(data=(blank, inputs.data, np.False_))
        return _both_ways(self._model, canvas, self._coder, inputs)[1], None


@program(static=3, thorough=True)
def _both_ways(model: Model, canvas: tuple[int, int], coder: Coder, inputs: Inputs) -> tuple[Any, Any]:
    stream = inputs.run(model, canvas, lambda data: TwoWay(coder, *data))
    return stream.messages, stream.latents
