"""One program that both writes and reads, so that a machine compiles an entropy model once.

It takes the decoder's steps. When writing, each step settles on the given values and notes their symbols.
That is as quick as the encoder's single pass only for a model that decodes in few steps.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Int32, UInt16

from licjax.coder.backend import Coder
from licjax.coder.tables import SKIP, Tables
from licjax.compilation.compiler import settled
from licjax.entropy.coding import Message, Recorder
from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import Distribution
from licjax.entropy.sites import Features, Field, Plane
from licjax.entropy.wavefront import scan_planes, to_fixed
from licjax.layers.canvas import on_image
from licjax.shipped.photo.dead_zone import bank
from licjax.shipped.photo.passes import InPasses


class _State(NamedTuple):
    reader: Any
    done: Int32[Array, ""]
    notes: Int32[Array, "2 room"]
    """The rows and the symbols of the first `done` sites."""


class TwoWay(Recorder):
    """For latents in context with `DeadZone` distributions. It heeds `given` if writing, else `words`."""

    def __init__(
        self,
        coder: Coder,
        given: Mapping[str, Int[Array, "batch height width channels"]],
        words: Mapping[str, UInt16[Array, "_"]],
        writing: Bool[Array, ""],
    ) -> None:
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
            return _State(
                self._coder.open(tables, self._words[name]), jnp.int32(0), jnp.full((2, room), SKIP)
            )

        def one_pass(state: _State, distribution: Distribution, inside: Array) -> tuple[_State, Array]:
            values = passes[lax.div(state.done, jnp.int32(passes.size // len(passes))).astype(jnp.uint32)]
            state, values = self._settle(state, distribution, values, inside, (0, 1, 2, 3))
            return state, to_fixed(values)

        def one_plane(state: _State, plane: Plane, distribution: Distribution) -> tuple[_State, Features]:
            inside = on_image(plane.rows, plane.cols, plane.grid)[..., None]
            return self._settle(state, distribution, plane.own(given), inside, (0, 2, 1, 3))

        if isinstance(model, InPasses):
            passes = model.schedule.split(given)
            state, latent = model.decode(lambda x: opened(x, passes.size), one_pass, *side)
        else:
            batch, height, width, channels = given.shape
            room = batch * schedule.steps(height, width) * schedule.lanes(height, width) * channels
            state, latent = scan_planes(model, side, given.shape, lambda x: opened(x, room), one_plane)
        self._coder.close(state.reader)
        self.messages[name] = Message(tables, *state.notes)
        return self._record(name, latent)

    def _settle(
        self, state: _State, distribution: Distribution, given: Array, inside: Array, order: tuple[int, ...]
    ) -> tuple[_State, Array]:
        """`order` takes the axes of a step's sites to those of the file, and back."""
        (rows,), (symbols,) = distribution.write(given, jnp.broadcast_to(inside, given.shape))
        note = settled(jnp.stack([x.transpose(order).ravel() for x in (rows, symbols)]))
        wanted = jnp.where(self._writing, SKIP, note[0])
        reader, found = self._coder.read(state.reader, distribution.tables(), wanted)
        found = found.reshape(given.transpose(order).shape).transpose(order)
        notes = lax.dynamic_update_slice(state.notes, note, (jnp.uint32(0), state.done.astype(jnp.uint32)))
        values = jnp.where(self._writing, given, given - symbols + found)
        return _State(reader, state.done + given.size, notes), values
