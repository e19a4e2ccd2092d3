"""Records the table that each symbol is coded with, so that checks can compare encoder and decoder."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from licjax.coder.tables import SKIP, Tables
from licjax.entropy import ContextModel, Distribution
from licjax.entropy.coding import Encoder
from licjax.entropy.distributions import Coded
from licjax.entropy.sites import Everywhere, Field
from licjax.entropy.wavefront import to_fixed
from licjax.layers.canvas import clear_margin
from licjax.shipped.lossless.adaptive.scan import Adaptive, Scan
from licjax.shipped.lossless.coding import code_adaptively, write_adaptively

Symbols = Mapping[str, Int[Array, "batch height width channels"]]
_State = tuple[Any, Int[Array, "count"]]


class RandomSymbols:
    """A coder that reads made-up symbols, and notes the rows that it is asked for."""

    def __init__(self) -> None:
        self.asked: dict[str, Int[Array, "count"]] = {}

    def open(self, tables: Tables, words: tuple[str, Int[Array, "count"]]) -> _State:
        self._name, self._symbols = words
        return 0, jnp.full_like(self._symbols, SKIP)

    def read(
        self, state: _State, tables: Tables, rows: Int[Array, "some"]
    ) -> tuple[_State, Int[Array, "some"]]:
        position, asked = state
        places = jnp.where(rows == SKIP, len(asked), position + jnp.cumsum(rows != SKIP) - 1)
        state = position + (rows != SKIP).sum(), asked.at[places].set(rows, mode="drop")
        return state, self._symbols.at[places].get(mode="fill", fill_value=0)

    def close(self, state: _State) -> None:
        self.asked[self._name] = state[1]


class RecordingEncoder(Encoder):
    """Codes `latents` in the context of `context`, and notes each one's step, counted across latents."""

    def __init__(self, latents: Symbols, context: Symbols) -> None:
        super().__init__(latents)
        self.seen: dict[str, Int[Array, "parts batch height width channels"]] = {}
        self.steps: dict[str, Int[Array, "batch height width channels"]] = {}
        self.readers: dict[str, str] = {}
        """The class of each latent's context model."""
        self._context = {name: clear_margin(x.astype(jnp.int32)) for name, x in context.items()}
        self._elapsed = 0

    def code(self, name: str, distribution: Distribution) -> Field:
        super().code(name, distribution)
        return self._note(name, Coded(*self.messages[name][1:]), np.asarray(0))

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        context, schedule = to_fixed(self._split(self._context[name])), model.schedule
        self.readers[name] = type(model).__name__
        coded = self._write(name, model, model(Everywhere(schedule), context, *side))
        rows, cols, channels = np.indices(context.shape[1:])
        return self._note(
            name, coded, schedule.step(rows, cols, channels * schedule.groups // context.shape[-1])
        )

    def _note(self, name: str, coded: Coded, steps: np.ndarray) -> Field:
        rows, values = coded
        parts = jnp.concatenate([rows, jnp.where(rows == SKIP, 0, values)]).reshape(-1, *self.shape(name))
        self.seen[name] = jax.vmap(self._join)(parts)
        self.steps[name] = self._join(jnp.broadcast_to(self._elapsed + steps, self.shape(name)))
        self._elapsed += np.max(steps) + 1
        return to_fixed(self._split(self._context[name]))


@code_adaptively.register
def _record_adaptively(stream: RecordingEncoder, name: str, network: Adaptive) -> None:
    coded, scan = (
        write_adaptively(stream, name, network, stream._context[name]),
        Scan(network, stream.shape(name)[1:], None),
    )
    stream.readers[name] = type(network).__name__
    rows, cols, colours = np.indices(scan.shape)
    by_round = (jnp.moveaxis(jax.vmap(scan.unskewed)(x), -1, 0) for x in coded)
    stream._note(name, Coded(*by_round), scan.shape[2] * scan.place(rows, cols)[0] + colours)
