"""The entropy model of chapter 2: a network that reads a window of earlier bits."""

import itertools
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Num

from licjax.entropy import Categorical, ContextModel, Schedule, Sites, Stream
from licjax.entropy.sites import Features, Field
from licjax.integer.fixed import is_fixed
from licjax.layers import Conv, Dense, PReLU, parameter, relu, unit
from licjax.layers.pieces import map_needed, piece_size
from licjax.models.li2020 import importance
from licjax.models.li2020.trimmed import schedule_of

Predictor = Literal["network", "table", "none"]
"""The network, or what the thesis compares it with: odds for the states of five neighbours, or even odds."""

# 5×5 cells of the three channels before a bit, and the 12 that precede it in its own.
_WINDOW = [
    (down, right, later) for later, down, right in itertools.product(range(-3, 1), range(-2, 3), range(-2, 3))
][:87]
_AT_ONCE = 1 << 18  # Up to how many windows training runs without a loop, which a GPU would wait on.
_NEIGHBOURS = [(0, -1, 0), (-1, 0, 0), (-1, -1, 0), (-1, 1, 0), (0, 0, -1)]


def planes_of(level: Field, levels: int) -> Field:
    """The cells that hold the bits of q, the least significant first, with a line between whole levels."""
    below, places = jnp.floor(level).astype(jnp.int32), range(levels.bit_length() - 1)
    low, high = (jnp.concatenate([x >> place & 1 for place in places], axis=-1) for x in (below, below + 1))
    return 1 + low + (level - below) * (high - low)


def level_in(planes: Field) -> Field:
    """The inverse of `planes_of`."""
    bits = jnp.clip(planes - unit(planes), 0, unit(planes))
    return (bits * (1 << jnp.arange(bits.shape[-1])).reshape(1, 1, 1, -1)).sum(axis=-1, keepdims=True)


class WindowNetwork(nn.Module):
    """The logit of a bit. It pads relative to the window, so it cannot slide over the codes."""

    width: int

    @nn.compact
    def __call__(self, cells: Num[Array, "count 87"]) -> Num[Array, "count"]:
        x = jnp.pad(cells, [(0, 0), (0, 100 - len(_WINDOW))]).reshape(-1, 4, 5, 5).transpose(0, 2, 3, 1)
        for _ in range(2):
            x = PReLU()(Conv(self.width, windowed=True)(x))
        # Two unpadded 3×3 convolutions, of which the second has one place to be.
        x = jnp.concatenate(
            [x[:, top : top + 3, left : left + 3] for top in range(3) for left in range(3)], axis=-1
        )
        x = PReLU()(Dense(2 * self.width)(x))
        x = PReLU()(Dense(4 * self.width)(x.reshape(len(x), -1)))
        return Dense(1)(Dense(max(self.width // 2, 1))(x))[:, 0]


class BitContext(ContextModel):
    """A cell holds 1 for a 0, 2 for a 1, and 0 if it is masked or not yet known."""

    channels: int
    width: int
    predictor: Predictor = "network"
    per_channel: bool = False

    @property
    def schedule(self) -> Schedule:
        return schedule_of("raster", self.channels)

    @nn.compact
    def __call__(self, sites: Sites, cells: Field, mask: Field) -> Categorical:
        kept = sites.own(mask)
        if self.predictor == "none":
            logits = jnp.zeros(kept.shape, cells.dtype)
        elif self.predictor == "table":
            states = sites.nearby(cells, _NEIGHBOURS).astype(jnp.int32) // unit(cells)
            state = sum(states[..., place, None] * 3**place for place in range(len(_NEIGHBOURS)))
            table = parameter(self, "table", nn.initializers.zeros, (3 ** len(_NEIGHBOURS),))
            logits = jnp.take(table, state, mode="clip")
        else:
            windows = sites.nearby(cells, _WINDOW)
            logits = self._by_network(windows, kept > 0)
            if self.per_channel:
                ones = relu(windows - unit(windows))
                logits += Dense(1, grouped=True, gain=0.1)(
                    jnp.concatenate([ones, windows - 2 * ones], axis=-1)
                )
        return Categorical.of_bit(logits, lowest=1, kept=kept)

    def _by_network(self, windows: Features, kept: Bool[Array, "..."]) -> Features:
        network = WindowNetwork(self.width, name="network")
        most = piece_size(cpu=0, accelerator=_AT_ONCE // 4) if is_fixed(windows) else _AT_ONCE
        if self.is_initializing() or kept.size <= most:
            return network(windows.reshape(-1, len(_WINDOW))).reshape(kept.shape)
        by_channel = jnp.moveaxis(windows, -2, 0).reshape(self.channels, -1, len(_WINDOW))
        module, variables = network.unbind()
        # Channel by channel bounds the memory, and skips those that are masked or off the image.
        needed = kept.reshape(-1, self.channels).any(axis=0)
        logits = map_needed(lambda cells: module.apply(variables, cells), by_channel, needed)
        return logits.T.reshape(kept.shape)


class BitPriors(nn.Module):
    levels: int | None
    width: int
    sampled_positions: int | None
    code_predictor: Predictor = "network"
    map_predictor: Predictor = "network"
    per_channel: bool = False

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        def code(name: str, mask: Array, predictor: Predictor) -> Field:
            mask = jnp.broadcast_to(mask, stream.shape(name))
            context = BitContext(mask.shape[-1], self.width, predictor, self.per_channel, name=name)
            return stream.code_in_context(name, context, mask, samples=self.sampled_positions)

        mask = jnp.ones((), jnp.int32)
        if self.levels:
            planes = code("levels", mask, self.map_predictor)
            mask = importance.kept(level_in(planes), stream.shape("codes")[-1], self.levels)
        code("codes", mask, self.code_predictor)
