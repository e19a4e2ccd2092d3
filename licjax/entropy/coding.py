"""The two streams that run an entropy model in integers: one to write a file, one to read it."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int16, Int32, UInt16

from licjax.coder.backend import Coder
from licjax.coder.tables import SKIP, Tables
from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import Distribution
from licjax.entropy.sites import Everywhere, Field
from licjax.entropy.wavefront import in_scan_order, scan_planes, to_fixed
from licjax.layers import fixed
from licjax.layers.canvas import clear_margin


class Message(NamedTuple):
    """What the range coder needs for one latent, in the order of decoding."""

    tables: Tables
    rows: Int32[Array, "count"]
    values: Int32[Array, "count"]


class Encoder:
    """Finds every symbol's table row in one pass over the whole latent."""

    def __init__(self, latents: Mapping[str, Int16[Array, "batch height width channels"]]) -> None:
        self.messages: dict[str, Message] = {}
        self._latents = {name: clear_margin(latent.astype(jnp.int32)) for name, latent in latents.items()}

    def code(self, name: str, distribution: Distribution) -> Field:
        latent = self._latents[name]
        rows, centres = _rows(distribution, latent.shape)
        self.messages[name] = Message(distribution.tables(), rows.ravel(), (latent - centres).ravel())
        return to_fixed(latent)

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        latent, sites = self._latents[name], Everywhere(model.schedule)
        distribution = model(sites, to_fixed(latent), *side)
        rows, centres = (sites.keep(part) for part in distribution.rows())
        self.messages[name] = Message(
            distribution.tables(),
            in_scan_order(model.schedule, rows, SKIP),
            in_scan_order(model.schedule, latent - centres, 0),
        )
        return to_fixed(latent)


class Decoder:
    """Reads each latent from its own range-coded stream."""

    def __init__(
        self, coder: Coder, words: Mapping[str, UInt16[Array, "_"]], shapes: Mapping[str, tuple[int, ...]]
    ) -> None:
        self.latents: dict[str, Int16[Array, "batch height width channels"]] = {}
        self._coder, self._words, self._shapes = coder, words, shapes

    def code(self, name: str, distribution: Distribution) -> Field:
        tables = distribution.tables()
        rows, centres = _rows(distribution, self._shapes[name])
        state, values = self._coder.read(self._coder.open(tables, self._words[name]), tables, rows.ravel())
        self._coder.close(state)
        return self._record(name, clear_margin(to_fixed(values.reshape(rows.shape) + centres)))

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        coder, words = self._coder, self._words[name]
        latent, state = scan_planes(
            model, side, self._shapes[name], lambda tables: coder.open(tables, words), coder.read
        )
        coder.close(state)
        return self._record(name, latent)

    def _record(self, name: str, latent: Field) -> Field:
        self.latents[name] = (latent >> fixed.FRACTION_BITS).astype(jnp.int16)
        return latent


def _rows(distribution: Distribution, shape: tuple[int, ...]) -> tuple[Field, Field]:
    rows, centres = (jnp.broadcast_to(part, shape) for part in distribution.rows())
    return clear_margin(rows, SKIP), centres
