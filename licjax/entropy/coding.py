"""The streams that run an entropy model in integers, to write a file and to read it."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt16

from licjax.coder.backend import Coder
from licjax.coder.tables import Tables
from licjax.compilation.compiler import settled
from licjax.entropy.about_mean import AboutMean
from licjax.entropy.context import ContextModel, OwnOrder
from licjax.entropy.distributions import Coded, Distribution
from licjax.entropy.sites import Everywhere, Features, Field, Plane
from licjax.entropy.stream import Stream
from licjax.entropy.wavefront import in_scan_order, scan_planes, to_fixed
from licjax.integer import fixed
from licjax.layers.canvas import clear_margin, on_image


class Message(NamedTuple):
    """What the range coder needs for one latent, in the order of decoding."""

    tables: Tables
    rows: Int[Array, "count"]
    values: Int[Array, "count"]


class Encoder(Stream):
    """Finds every symbol's table row in one pass over the whole latent."""

    def __init__(self, latents: Mapping[str, Int[Array, "batch height width channels"]]) -> None:
        super().__init__({name: latent.shape for name, latent in latents.items()})
        self.messages: dict[str, Message] = {}
        self.latents = {name: clear_margin(latent.astype(jnp.int32)) for name, latent in latents.items()}

    def code(self, name: str, distribution: Distribution) -> Field:
        latent = self._split(self.latents[name])
        rows, values = distribution.write(latent, _on_image(latent.shape))
        self.messages[name] = Message(distribution.tables(), rows.ravel(), values.ravel())
        return to_fixed(latent)

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        latent, sites = self._split(self.latents[name]), Everywhere(model.schedule)
        self._write(name, model, model(sites, to_fixed(latent), *side))
        return to_fixed(latent)

    def _write(self, name: str, model: ContextModel, distribution: Distribution) -> Coded:
        latent, sites = self._split(self.latents[name]), Everywhere(model.schedule)
        coded = distribution.write(sites.own(latent), sites.own(_on_image(latent.shape)))
        ordered = (
            model.in_order(coded) if isinstance(model, OwnOrder) else in_scan_order(model.schedule, coded)
        )
        self.messages[name] = Message(distribution.tables(), *ordered)
        return coded


class Recorder(Stream):
    """Keeps the latents that it settles on."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__(shapes)
        self.latents: dict[str, Int[Array, "batch height width channels"]] = {}

    def _record(self, name: str, latent: Field) -> Field:
        self.latents[name] = self._join(latent >> fixed.FRACTION_BITS)
        return latent


class Decoder(Recorder):
    """Reads each latent from its own range-coded stream."""

    def __init__(
        self, coder: Coder, words: Mapping[str, UInt16[Array, "_"]], shapes: Mapping[str, tuple[int, ...]]
    ) -> None:
        super().__init__(shapes)
        self.coder, self._words = coder, words

    def open(self, name: str, tables: Tables) -> object:
        """Returns the range decoder's first state for a latent."""
        return self.coder.open(tables, self._words[name])

    def code(self, name: str, distribution: Distribution) -> Field:
        opened = self.open(name, distribution.tables())
        state, values = self._read(opened, distribution, _on_image(self.shape(name)))
        self.coder.close(state)
        return self._record(name, clear_margin(values))

    def _read(self, state: object, distribution: Distribution, coded: Array) -> tuple[object, Field]:
        def read(state: object, rows: Field) -> tuple[object, Field]:
            state, values = self.coder.read(state, distribution.tables(), rows.ravel())
            return state, values.reshape(rows.shape)

        state, values = distribution.read(coded, state, read)
        return state, to_fixed(values)

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        coder, shape, start = self.coder, self.shape(name), functools.partial(self.open, name)

        def read_plane(state: object, plane: Plane, distribution: Distribution) -> tuple[object, Features]:
            def read(state: object, rows: Features) -> tuple[object, Features]:
                ordered = rows.swapaxes(1, 2)
                state, values = coder.read(
                    state, distribution.tables(), settled(ordered.reshape(-1, rows.shape[-1])).ravel()
                )
                return state, values.reshape(ordered.shape).swapaxes(1, 2)

            inside = on_image(plane.rows, plane.cols, plane.grid)[..., None]
            coded = jnp.broadcast_to(
                inside, (shape[0], *inside.shape[1:3], shape[3] // model.schedule.groups)
            )
            return distribution.read(coded, state, read)

        if isinstance(model, OwnOrder):
            state, latent = model.decode(start, self._read, *side)
        else:
            state, latent = scan_planes(model, side, shape, start, read_plane)
        coder.close(state)
        return self._record(name, latent)


class Rounder(Recorder):
    """Moves each latent to the nearest value that its distribution can code, in the order of decoding."""

    def __init__(self, latents: Mapping[str, Int[Array, "batch height width channels"]]) -> None:
        super().__init__({name: latent.shape for name, latent in latents.items()})
        self._wanted = {name: latent.astype(jnp.int32) for name, latent in latents.items()}

    def code(self, name: str, distribution: Distribution) -> Field:
        return self._record(
            name, clear_margin(to_fixed(_nearest(distribution, self._split(self._wanted[name]))))
        )

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        wanted = self._split(self._wanted[name])

        def round_plane(_: None, plane: Plane, distribution: Distribution) -> tuple[None, Features]:
            return None, _nearest(distribution, plane.own(wanted))

        return self._record(name, scan_planes(model, side, wanted.shape, lambda _: None, round_plane)[1])


def _nearest(distribution: Distribution, values: Int[Array, "*sites"]) -> Int[Array, "*sites"]:
    return distribution.nearest(values) if isinstance(distribution, AboutMean) else values


def _on_image(shape: tuple[int, ...]) -> Bool[Array, "batch height width channels"]:
    return clear_margin(jnp.ones(shape, bool), False)
