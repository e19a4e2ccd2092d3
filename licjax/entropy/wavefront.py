"""The one scan that decodes every context model, and the order in which it wants its symbols."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32

from licjax.coder.tables import SKIP, Tables
from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import Distribution
from licjax.entropy.schedule import Schedule
from licjax.entropy.sites import Field, Plane
from licjax.layers import fixed

LATENT_LIMIT = 2**15 - 1
"""Latents are stored as int16."""

Read = Callable[[Any, Tables, Int32[Array, "count"]], tuple[Any, Int32[Array, "count"]]]


def scan_planes(
    model: ContextModel,
    side: tuple[Array, ...],
    shape: tuple[int, ...],
    start: Callable[[Tables], Any],
    read: Read,
) -> tuple[Field, Any]:
    """Decodes a fixed-point latent of this shape, and returns it with the reader's last state.

    A step evaluates the model on its own plane only, reading earlier symbols and cached hidden features.
    So the whole scan does the arithmetic of one pass over the latent, plus that of its spare lanes.
    """
    schedule, grid = model.schedule, shape[1:3]
    module, variables = model.unbind()

    def predict(plane: Plane, latent: Field) -> Distribution:
        distribution: Any = module.apply(variables, plane, latent, *side)
        return distribution

    def decode_plane(carry: tuple[Field, list[Field], Any], step: Array) -> tuple[Any, None]:
        latent, caches, state = carry
        plane = Plane(schedule, step, grid, caches)
        rows, centres = fixed.settled(predict(plane, latent).rows())
        rows = jnp.where(plane.inside(latent)[..., None], rows, SKIP).swapaxes(1, 2)
        state, values = read(state, tables, rows.ravel())
        values = to_fixed(values.reshape(rows.shape).swapaxes(1, 2) + centres)
        return (plane.store(latent, values), plane.caches, state), None

    # A trial step shows which bank the model uses and which features it keeps. XLA discards its arithmetic.
    latent = jnp.zeros(shape, jnp.int32)
    trial = Plane(schedule, jnp.int32(0), grid)
    tables = predict(trial, latent).tables()
    carry = (latent, [jnp.zeros_like(cache) for cache in trial.caches], start(tables))
    (latent, _, state), _ = lax.scan(decode_plane, carry, jnp.arange(schedule.steps(*grid)))
    return latent, state


def in_scan_order(schedule: Schedule, field: Field, fill: int) -> Int32[Array, "count"]:
    """A field in the order of decoding: by step, batch, group, row and channel. Spare lanes hold `fill`."""
    grid = field.shape[1:3]

    def gather(step: Array) -> Array:
        plane = Plane(schedule, step, grid)
        return jnp.where(plane.inside(field)[..., None], plane.own(field), fill).swapaxes(1, 2)

    return jax.vmap(gather)(jnp.arange(schedule.steps(*grid))).ravel()


def to_fixed(values: Int32[Array, "..."]) -> Int32[Array, "..."]:
    return jnp.clip(values, -LATENT_LIMIT, LATENT_LIMIT) << fixed.FRACTION_BITS
