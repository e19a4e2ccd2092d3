"""Choosing, for every coefficient, between the two whole numbers around it by their cost in rate and error.

All coefficients choose at once, each as if the others stayed. That would oscillate, so each follows the
average of what rounding up would have cost it over all the rounds so far.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from licjax.entropy.stream import Estimator
from licjax.layers import Quantised
from licjax.models.model import Latents

# What a squared error of one step costs, in bits.
_ERROR_BITS = 9.5
# A gradient overstates what a whole step does to the distributions of other coefficients.
_CONTEXT_SHARE = 0.8
# The slope of a magnitude at zero depends on the way out, so gradients are taken a little along it.
_NUDGE = 0.01


class Plan(NamedTuple):
    rounds: int
    rate_rounds: int
    """How many of the rounds ask the entropy model. Later ones reuse its last answer."""
    restored_share: float = 0.0
    """How much of the error is measured after restoration rather than on the coefficients."""
    curvature: float = 0.0
    """The squared error that a whole step is taken to add there, beyond what the gradient says."""


PLANS = {1: Plan(1, 1), 2: Plan(2, 1, 0.55, 0.85), 3: Plan(4, 2, 0.65, 0.75), 4: Plan(12, 12, 0.7, 0.7)}
"""By effort."""


def search(
    exact: Latents,
    rounded: Latents,
    code: Callable[[Estimator], None],
    squared_error: Callable[[Latents], Float[Array, ""]],
    plan: Plan,
) -> Latents:
    """Improves on `rounded`. `squared_error` is that of the restored picture, in squared steps."""
    below = jax.tree.map(jnp.floor, exact)

    def one_round(index: Array, carry: tuple[Latents, Latents, Latents]) -> tuple[Latents, Latents, Latents]:
        chosen, average, old_bits = carry
        way = jax.tree.map(lambda x, low: 1 - 2 * (x - low), chosen, below)
        bits = lax.cond(index < plan.rate_rounds, lambda: _bits_of_up(code, chosen, way), lambda: old_bits)
        error = jax.tree.map(lambda y, low: 1 - 2 * (y - low), exact, below)
        if plan.restored_share:
            slope = jax.grad(squared_error)(_nudged(chosen, way))
            error = jax.tree.map(
                lambda e, g, w: e + plan.restored_share * (g + plan.curvature * w - e), error, slope, way
            )
        average = jax.tree.map(
            lambda a, b, e: a + (b + _ERROR_BITS * e - a) / (index + 1), average, bits, error
        )
        return jax.tree.map(lambda low, cost: low + (cost < 0), below, average), average, bits

    zeros = jax.tree.map(jnp.zeros_like, exact)
    return lax.fori_loop(0, plan.rounds, one_round, (dict(rounded), zeros, zeros))[0]


def _bits_of_up(code: Callable[[Estimator], None], chosen: Latents, way: Latents) -> Latents:
    """The bits of the upper choice less those of the lower: its own, and as context for others."""

    def total(context: Latents) -> tuple[Array, Latents]:
        estimator = Estimator({name: Quantised(context[name], chosen[name]) for name in chosen})
        code(estimator)
        own = {
            name: estimator.bits_of(name, x + way[name]) - estimator.bits[name] for name, x in chosen.items()
        }
        return estimator.total_bits().sum(), own

    slope, own = jax.grad(total, has_aux=True)(_nudged(chosen, way))
    return jax.tree.map(lambda g, bits, w: _CONTEXT_SHARE * g + bits * w, slope, own, way)


def _nudged(chosen: Latents, way: Latents) -> Latents:
    return jax.tree.map(lambda x, w: x + _NUDGE * w, chosen, way)
