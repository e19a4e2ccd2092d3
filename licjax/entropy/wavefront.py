"""Decodes any context model plane by plane in one scan, and puts the encoder's symbols in that order."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32

from licjax.coder.tables import SKIP, Tables
from licjax.compilation.compiler import barrier, on_cpu
from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import FINE_LIMIT, Coded, Distribution
from licjax.entropy.schedule import Schedule
from licjax.entropy.sites import Features, Field, Plane
from licjax.integer import fixed

# A copy of the step with half the lanes is worth compiling from this many lanes and this share of the steps.
_MANY_LANES, _MANY_STEPS = 16, 0.3

_State = TypeVar("_State")


def scan_planes(
    model: ContextModel,
    side: tuple[Array, ...],
    shape: tuple[int, ...],
    start: Callable[[Tables], _State],
    resolve: Callable[[_State, Plane, Distribution], tuple[_State, Features]],
    shift: int = fixed.FRACTION_BITS,
) -> tuple[_State, Field]:
    """Fills a fixed-point latent of this shape with the values that `resolve` gives for each plane.

    A step evaluates the model on its own plane only, reading earlier symbols and cached hidden features.
    So the whole scan does the arithmetic of one pass over the latent, plus that of its spare lanes.
    """
    schedule, grid = model.schedule, shape[1:3]
    module, variables = model.unbind()

    def predict(plane: Plane, latent: Field) -> Any:
        return module.apply(variables, plane, latent, *side)

    def one_plane(lanes: int, step: Array, carry: tuple[Array, list[Field], _State]) -> Any:
        flat, caches, state = carry
        latent = flat.reshape(shape)
        plane = Plane(schedule, step, grid, caches, trial.constants, lanes)
        state, values = resolve(state, plane, predict(plane, latent))
        return plane.store(latent, to_fixed(values, shift)).ravel(), plane.caches, state

    # A trial step shows which bank the model uses and which features it keeps. XLA discards its arithmetic.
    latent = jnp.zeros(shape, jnp.int32)
    trial = Plane(schedule, jnp.int32(0), grid)
    state = start(predict(trial, latent).tables())
    # Carried flat: XLA would give a latent of one channel another layout, and copy it at every step.
    carry = (latent.ravel(), [jnp.zeros_like(cache) for cache in trial.caches], state)
    flat, _, state = _run(one_plane, carry, schedule, grid)
    return state, flat.reshape(shape)


def _run(one_plane: Callable, carry: _State, schedule: Schedule, grid: tuple[int, ...]) -> _State:
    """Runs all steps. On a large grid, a CPU gives the short planes at both ends half the lanes."""
    steps, lanes = schedule.steps(*grid), schedule.lanes(*grid)
    short = schedule.row * (lanes // 2)
    if not on_cpu() or lanes < _MANY_LANES or steps <= 2 or 2 * short < _MANY_STEPS * steps:
        carry, _ = lax.scan(lambda old, step: (one_plane(lanes, step, old), None), carry, jnp.arange(steps))
        return carry

    def leg(carry: _State, bounds: Int32[Array, "3"]) -> tuple[_State, None]:
        carry = lax.fori_loop(bounds[0], bounds[1], functools.partial(one_plane, lanes // 2), carry)
        return lax.fori_loop(bounds[1], bounds[2], functools.partial(one_plane, lanes), carry), None

    # As two legs, both runs of short planes share one compiled loop.
    return lax.scan(leg, carry, jnp.array([[0, short, steps - short], [steps - short, steps, steps]]))[0]


def in_scan_order(schedule: Schedule, coded: Coded) -> Coded:
    """Puts [rounds, batch, height, width, groups, channels] in decoding order, with SKIP in spare lanes.

    That is by step, round, batch, group, row and channel.
    """
    rounds, *sites, channels = coded.rows.shape
    batch, height, width, groups = sites

    def places(step: Array) -> Int32[Array, "batch groups lanes"]:
        rows, cols = (part.T[None] for part in schedule.plane(step, height, width))
        place = ((jnp.arange(batch)[:, None, None] * height + rows) * width + cols) * groups
        inside = (rows < height) & (cols >= 0) & (cols < width)
        return jnp.where(inside, place + jnp.arange(groups)[None, :, None], -1)

    order = barrier(jax.vmap(places)(jnp.arange(schedule.steps(height, width))))
    order = order.reshape(len(order), 1, -1)
    index = order + math.prod(sites) * jnp.arange(rounds)[None, :, None]
    rows, values = (barrier(part).reshape(-1, channels).at[index].get(mode="clip") for part in coded)
    return Coded(jnp.where(order[..., None] < 0, SKIP, rows).ravel(), values.ravel())


def to_fixed(values: Int32[Array, "..."], shift: int = fixed.FRACTION_BITS) -> Int32[Array, "..."]:
    return jnp.clip(values, -FINE_LIMIT, FINE_LIMIT) << shift
