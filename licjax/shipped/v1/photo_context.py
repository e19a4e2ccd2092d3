"""The entropy model of `photo1`: a Laplace for each coefficient, from a cell that recurs over frequency."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Num

from licjax.entropy import ContextModel, Features, Field, Laplace, MaskedConv, Schedule, Sites, Stream
from licjax.entropy.sites import Everywhere, Plane
from licjax.integer import fixed
from licjax.layers import Dense, exp, relu, times_power_of_two, unit
from licjax.layers.blocks import Planes
from licjax.layers.lapped import inverse_lapped
from licjax.shipped.arithmetic import add, each_gated, with_magnitudes
from licjax.shipped.photo.context import edges
from licjax.shipped.photo.passes import IN_TURN, OWN_WEIGHTS
from licjax.shipped.photo.transform import COARSE_BLOCK, slopes, ungrouped

GROUPS = {"coarse": 16, "fine": 21}
"""The transform is that of `Photo2`, with its top level as the first group of "coarse"."""

# (down, right, group): the same group to the left and above, and the one before it here, right and below.
_TAPS = [(0, -1, 0), (-1, 0, 0), (0, 0, -1), (0, 1, -1), (1, 0, -1)]
_OUTPUTS = 5  # A scale, and a gate for each of the four terms of the mean.
_NARROW_STATE = 48  # A wider one would be held to less than ±21.

State = Num[Array, "*sites width"]


class Cell(nn.Module):
    @nn.compact
    def __call__(self, state: State, taps: Num[Array, "*sites taps"]) -> tuple[State, Num[Array, "*sites _"]]:
        width, channels = state.shape[-1], taps.shape[-1] // len(_TAPS)
        dense = functools.partial(Dense, small_inputs=width <= _NARROW_STATE)
        hidden = relu(dense(width, name="taps")(with_magnitudes(taps)) + dense(width, name="state")(state))
        state += dense(width, gain=0.3, name="update")(hidden)
        return state, dense(_OUTPUTS * channels, gain=0.05, name="output")(state)


class CoarseContext(ContextModel):
    width: int

    schedule = Schedule(col=1, row=1, group=2, groups=GROUPS["coarse"])

    @nn.compact
    def __call__(self, sites: Sites, latent: Field, rate: Num[Array, "batch"]) -> Laplace:
        start = Dense(self.width, name="start")(_setting(latent, rate))
        # Its values are large, and smoothness ties each of them linearly to many others.
        linear = MaskedConv(3, size=3, gain=0.0, name="linear")(sites, times_power_of_two(latent, -4))
        return _predict(sites, latent, start, times_power_of_two(linear, 2), typical_log_scale=1)


class FineContext(ContextModel):
    schedule = Schedule(col=1, row=1, group=2, groups=GROUPS["fine"])

    @nn.compact
    def __call__(self, sites: Sites, latent: Field, start: Field, linear: Field) -> Laplace:
        return _predict(sites, latent, start, sites.own(linear), typical_log_scale=-1)


class Priors(nn.Module):
    width: int

    @nn.compact
    def __call__(self, stream: Stream, level: Int[Array, "batch"]) -> None:
        """Codes both latents. `level` is counted from the middle of its range."""
        rate = times_power_of_two(level * fixed.ONE if fixed.INTEGERS in self.variables else 1.0 * level, -8)
        coarse = stream.code_in_context("coarse", CoarseContext(self.width // 2, name="coarse"), rate)

        slope = slopes(dc_planes(coarse))
        side = jnp.concatenate([with_magnitudes(slope), _setting(slope, rate)], axis=-1)
        start = Dense(self.width, name="start")(relu(Dense(self.width, name="side")(side)))
        linear = Dense(189, gain=0.0, name="linear")(times_power_of_two(slope, -3))
        stream.code_in_context("fine", FineContext(name="fine"), start, linear)


def dc_planes(coarse: Field) -> Planes:
    return inverse_lapped(ungrouped(coarse, GROUPS["coarse"]), COARSE_BLOCK)


def recur(cell: nn.Module, sites: Sites, start: Field, inputs: Features) -> Features:
    """Runs `state, outputs = cell(state, inputs)` over the groups of each position, from the state `start`.

    Each group has its own weights. Over a whole latent the groups run one after another. On a plane they run
    side by side, each from the state that the group before it left on an earlier plane.
    """
    groups = sites.schedule.groups
    step: Callable[..., Any] = type(cell).__call__
    if isinstance(sites, Everywhere):
        # The backward pass recomputes each group, so that memory holds little more than the states.
        scan = nn.scan(nn.remat(step, prevent_cse=False), in_axes=3, out_axes=3, **IN_TURN)
        return scan(cell, start, inputs)[1]
    if not isinstance(sites, Plane) or not sites.schedule.group:
        raise TypeError("a recurrence needs every position, and a schedule whose groups follow one another")
    # A position stays in its lane from group to group, so a state only waits for `schedule.group` steps.
    places = len(inputs), sites.schedule.lanes(*sites.grid)
    waiting = sites.recall((sites.schedule.group, groups, *places, start.shape[-1]), start.dtype)
    slot = sites.step % sites.schedule.group
    states = jnp.concatenate([sites.first_group(start)[None], waiting[slot, :-1, :, : inputs.shape[1]]])
    states, outputs = nn.vmap(step, **OWN_WEIGHTS)(cell, states, jnp.moveaxis(inputs, 2, 0))
    sites.caches.append(lax.dynamic_update_slice(waiting, states[None], (slot, *[jnp.int32(0)] * 4)))
    return jnp.moveaxis(outputs, 0, 2)


def _predict(sites: Sites, latent: Field, start: Field, linear: Features, typical_log_scale: int) -> Laplace:
    taps = sites.nearby(latent, _TAPS)
    log_scale, *gates = jnp.split(recur(Cell(name="cell"), sites, start, taps), _OUTPUTS, axis=-1)
    scale = exp(log_scale + typical_log_scale * unit(log_scale))
    left, above, before, *_ = jnp.split(taps, len(_TAPS), axis=-1)
    luma = jnp.concatenate([before[..., : before.shape[-1] // 3]] * 3, axis=-1)
    own, *others = each_gated(gates, (scale, left, above, luma))
    return Laplace(add([linear, own, times_power_of_two(sum(others, jnp.zeros_like(scale)), -2)]), scale)


def _setting(like: Field, rate: Num[Array, "batch"]) -> Field:
    """Returns, for each position, the rate and on which sides the image ends."""
    ones = jnp.full((*like.shape[:3], 1), unit(like), like.dtype)
    return jnp.concatenate([jnp.broadcast_to(rate[:, None, None, None], ones.shape), edges(ones)], axis=-1)
