"""Choosing, for every coefficient, between the two whole numbers around it by their cost in rate and error.

All coefficients choose at once, each as if the others stayed. That would oscillate, so each keeps a running
estimate of what rounding up costs it. While that is small, it stands between its two numbers. The gradient
there speaks for the whole step, and its neighbours plan for either outcome.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from licjax.entropy.sites import Field
from licjax.entropy.stream import Estimator
from licjax.layers import Quantised
from licjax.layers.combining import once
from licjax.models.model import Latents
from licjax.models.photo.steps import MAP_CHANNELS

_Carry = tuple[Latents, Latents, Field]


class Plan(NamedTuple):
    rounds: int
    rate_every: int
    """Which rounds ask the entropy model. The others reuse its last answer."""


PLANS = {1: Plan(1, 1), 2: Plan(3, 3), 3: Plan(6, 2), 4: Plan(16, 2)}
"""By effort."""

_ERROR_BITS = {"psnr": 7.6, "perceptual": 9.5}  # What a squared error of one step costs.
_DOUBT, _FADING = 1.9, 0.8  # A cost within this many bits of 0 leaves it undecided; each round narrows that.
_PACE, _SLOWING = 0.45, 0.7  # The second round's weight in the running estimate, and how fast that falls.
_FIRST_SHARE, _LATER_SHARE = 0.62, 0.79  # How much of the error is measured after restoration.
_CURVATURE = 0.65  # The squared error that a whole step is taken to add there, beyond what the gradient says.
# The slope of a magnitude at zero depends on the way out, so gradients are taken a little along it.
_NUDGE = 0.01


def with_dead_zone(y: Float[Array, "..."]) -> Float[Array, "..."]:
    """Pulls small values towards zero, by about as much as the search does on average."""
    return y - 0.17 * y / (0.25 + y * y)


def search(
    exact: Latents,
    top: Field,
    for_eye: Bool[Array, "batch"],
    code: Callable[[Estimator], None],
    squared_error: Callable[[Latents], Float[Array, ""]],
    plan: Plan,
) -> Latents:
    """Whole numbers for `exact`, beside `top`. The error is the restored picture's, in squared steps."""
    eye = for_eye[:, None, None, None]
    error_bits = jnp.where(eye, _ERROR_BITS["perceptual"], _ERROR_BITS["psnr"])
    # The eye's steps for the means are so fine that the restoration's shifts would add up over generations.
    free = eye & (jnp.arange(top.shape[-1]) >= MAP_CHANNELS)[None, None, None]
    each = jax.tree.map
    below = each(jnp.floor, exact)

    def one_round(index: Array, carry: _Carry) -> _Carry:
        cost, bits, top = carry
        doubt = _DOUBT * _FADING**index
        up = once(each(lambda x: jnp.clip(0.5 - x / (2 * doubt), _NUDGE, 1 - _NUDGE), cost))
        between: Latents = once(each(jnp.add, below, up))
        bits = lax.cond(
            index % plan.rate_every == 0, lambda: _bits_of_up(code, top, below, between), lambda: bits
        )
        share = jnp.where(index == 0, _FIRST_SHARE, _LATER_SHARE)
        pace = jnp.where(index == 0, 1, _PACE / (1 + _SLOWING * (index - 1)))

        def updated(old: Array, bits: Array, slope: Array, up: Array, fraction: Array) -> Array:
            error = share * (slope + _CURVATURE * (1 - 2 * up)) + (1 - share) * (1 - 2 * fraction)
            return old + pace * (bits + error_bits * error - old)

        slope = jax.grad(squared_error)({**between, "top": top})
        top = jnp.where(free, jnp.round(top - slope.pop("top") / 2), top)
        return each(updated, cost, bits, slope, up, each(jnp.subtract, exact, below)), bits, top

    first = each(lambda y, low: error_bits * (1 - 2 * (with_dead_zone(y) - low)), exact, below)
    cost, _, top = lax.fori_loop(0, plan.rounds, one_round, (first, each(jnp.zeros_like, exact), top))
    return {**each(lambda low, x: low + (x < 0), below, cost), "top": top}


def _bits_of_up(code: Callable[[Estimator], None], top: Field, below: Latents, between: Latents) -> Latents:
    """The bits of the upper choice less those of the lower, in the context of the others as they stand."""
    latents = {name: Quantised(x, below[name]) for name, x in between.items()}
    estimator = Estimator(latents | {"top": Quantised(top, top)})
    code(estimator)
    return {name: estimator.bits_of(name, x + 1) - estimator.bits[name] for name, x in below.items()}
