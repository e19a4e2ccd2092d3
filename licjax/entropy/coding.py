"""The streams that run an entropy model in integers, to write a file and to read it."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt16

from licjax.coder import Coder
from licjax.coder.tables import Tables
from licjax.compilation.compiler import barrier
from licjax.entropy.about_mean import AboutMean
from licjax.entropy.context import ContextModel, OwnOrder
from licjax.entropy.distributions import Coded, Distribution
from licjax.entropy.sites import Everywhere, Features, Field, Plane
from licjax.entropy.stream import Stream
from licjax.entropy.wavefront import in_scan_order, scan_planes, to_fixed
from licjax.integer import fixed
from licjax.layers.canvas import clear_margin, on_image

Symbols = Mapping[str, Int[Array, "batch height width channels"]]
Words = Mapping[str, UInt16[Array, "capacity"]]


class Message(NamedTuple):
    """What the range coder needs for one latent, in the order of decoding."""

    tables: Tables
    rows: Int[Array, "count"]
    values: Int[Array, "count"]


class IntegerStream(Stream):
    """Its latents are whole numbers, but those that are rounded about their mean are in fixed point."""

    def _shift(self, name: str) -> int:
        return 0 if name in self.about_mean else fixed.FRACTION_BITS

    def _as_coded(self, name: str, distribution: Any) -> Any:
        return AboutMean(distribution) if name in self.about_mean else distribution


class Encoder(IntegerStream):
    """Finds every symbol's table row in one pass over the whole latent."""

    def __init__(self, latents: Symbols) -> None:
        super().__init__({name: latent.shape for name, latent in latents.items()})
        self.messages: dict[str, Message] = {}
        self.latents = {name: clear_margin(latent.astype(jnp.int32)) for name, latent in latents.items()}
        self.context = self.latents
        """What the entropy model is given to read. A check of causality replaces it."""

    def code(self, name: str, distribution: Distribution) -> Field:
        self._write(name, distribution, None)
        return to_fixed(self._split(self.context[name]), self._shift(name))

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        context = to_fixed(self._split(self.context[name]), self._shift(name))
        self._write(name, model(Everywhere(model.schedule), context, *side), model)
        return context

    def _write(self, name: str, distribution: Distribution, model: ContextModel | None) -> Coded:
        """Adds the latent's message. Returns the same rows and symbols by site."""
        latent = self._split(self.latents[name])
        own = Everywhere(model.schedule).own if model else lambda field: field
        ordered = coded = self._as_coded(name, distribution).write(own(latent), own(_on_image(latent.shape)))
        if isinstance(model, OwnOrder):
            ordered = model.in_order(coded)
        elif model:
            ordered = in_scan_order(model.schedule, coded)
        self.distributions[name] = distribution
        self.messages[name] = Message(distribution.tables(), *(x.ravel() for x in ordered))
        return coded


class LatentFinder(IntegerStream):
    """A stream that finds the latents as it goes, and keeps them."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__(shapes)
        self.latents: dict[str, Int[Array, "batch height width channels"]] = {}

    def _keep(self, name: str, latent: Field) -> Field:
        self.latents[name] = self._join(latent >> self._shift(name))
        return latent


class Decoder(LatentFinder):
    """Reads each latent from its own range-coded stream."""

    def __init__(self, coder: Coder, words: Words, shapes: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__(shapes)
        self.coder, self._words = coder, words

    def open(self, name: str, tables: Tables) -> object:
        """Returns the range decoder's first state for a latent."""
        return self.coder.open(tables, self._words[name])

    def code(self, name: str, distribution: Distribution) -> Field:
        opened = self.open(name, distribution.tables())
        state, values = self._read(name, opened, distribution, _on_image(self.shape(name)))
        self.coder.close(state)
        return self._keep(name, clear_margin(values))

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        shape, start = self.shape(name), functools.partial(self.open, name)
        if isinstance(model, OwnOrder):
            state, latent = model.decode(start, functools.partial(self._read, name), *side)
        else:
            state, latent = scan_planes(
                model, side, shape, start, functools.partial(self.read_plane, name), self._shift(name)
            )
        self.coder.close(state)
        return self._keep(name, latent)

    def read_plane(
        self, name: str, state: object, plane: Plane, distribution: Distribution
    ) -> tuple[object, Features]:
        def read(state: object, rows: Features) -> tuple[object, Features]:
            ordered = rows.swapaxes(1, 2)
            flat = barrier(ordered.reshape(-1, rows.shape[-1])).ravel()
            state, values = self.coder.read(state, distribution.tables(), flat)
            return state, values.reshape(ordered.shape).swapaxes(1, 2)

        inside, (batch, *_, channels) = (
            on_image(plane.rows, plane.cols, plane.grid)[..., None],
            self.shape(name),
        )
        sites = batch, *inside.shape[1:3], channels // plane.schedule.groups
        return self._as_coded(name, distribution).read(jnp.broadcast_to(inside, sites), state, read)

    def _read(
        self, name: str, state: object, distribution: Distribution, coded: Array
    ) -> tuple[object, Field]:
        def read(state: object, rows: Field) -> tuple[object, Field]:
            state, values = self.coder.read(state, distribution.tables(), rows.ravel())
            return state, values.reshape(rows.shape)

        state, values = self._as_coded(name, distribution).read(coded, state, read)
        return state, to_fixed(values, self._shift(name))


class Rounder(LatentFinder):
    """Moves each latent to the nearest value that its distribution can code, in the order of decoding."""

    def __init__(self, latents: Symbols) -> None:
        super().__init__({name: latent.shape for name, latent in latents.items()})
        self._wanted = {name: latent.astype(jnp.int32) for name, latent in latents.items()}

    def code(self, name: str, distribution: Distribution) -> Field:
        nearest = self._nearest(name, distribution, self._split(self._wanted[name]))
        return self._keep(name, clear_margin(to_fixed(nearest, self._shift(name))))

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        wanted = self._split(self._wanted[name])

        def round_plane(_: None, plane: Plane, distribution: Distribution) -> tuple[None, Features]:
            return None, self._nearest(name, distribution, plane.own(wanted))

        _, latent = scan_planes(model, side, wanted.shape, lambda _: None, round_plane, self._shift(name))
        return self._keep(name, latent)

    def _nearest(self, name: str, distribution: Any, values: Int[Array, "*sites"]) -> Int[Array, "*sites"]:
        return AboutMean(distribution).nearest(values) if name in self.about_mean else values


def _on_image(shape: tuple[int, ...]) -> Bool[Array, "batch height width channels"]:
    return clear_margin(jnp.ones(shape, bool), False)
