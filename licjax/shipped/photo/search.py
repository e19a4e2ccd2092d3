"""Chooses, for every coefficient, between the two whole numbers around it by their cost in rate and error.

All coefficients choose at once, each as if the others stayed. That would oscillate, so each keeps a running
estimate of what rounding up costs it. While that is small, it stands between its two numbers. The gradient
there speaks for the whole step, and its neighbours plan for either outcome.

A coefficient's bits also depend on its neighbours, whose context it is. The gradient of that effect is true
only at whole numbers, so a plan that counts it asks the entropy model there.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from licjax.compilation.compiler import barrier
from licjax.entropy import Field
from licjax.entropy.stream import Estimator
from licjax.layers import Quantised, clear_margin
from licjax.models import Latents
from licjax.models.capabilities import Tune
from licjax.shipped.arithmetic import add
from licjax.shipped.photo.steps import MAP_CHANNELS

Count = Callable[[Mapping[str, Quantised]], Estimator]
"""A model's `count_bits`."""
_Carry = tuple[Latents, Latents, Field]


class Plan(NamedTuple):
    rounds: int
    rate_rounds: tuple[int, ...]
    """Those that ask the entropy model. The others reuse its last answer."""
    context: float = 0
    """How much of a choice's effect on the bits of the others counts."""
    error_bits: float = 7.6
    """What a squared error of one step costs, when tuned for PSNR."""
    shares: tuple[float, float] = (0.62, 0.79)
    """How much of the error is measured after restoration, in the first round and later."""
    pull: float = 1
    """The strength of the dead zone that gives the first estimate."""
    gradient: bool = True
    """Whether the error is followed back through the restoration, or each coefficient heeds its own miss."""


def _with_context(rounds: int, *rate_rounds: int) -> Plan:
    return Plan(rounds, rate_rounds, context=0.8, error_bits=8.7, shares=(0.75, 0.9), pull=1.4)


PLANS: dict[Tune, dict[int, Plan]] = {
    "psnr": {
        1: Plan(3, (0,)),
        2: _with_context(7, 0, 2, 4),
        3: _with_context(10, 0, 2, 4, 6),
        4: _with_context(16, *range(0, 14, 2)),
    },
    "perceptual": {
        1: Plan(1, (0,), shares=(0.35, 0.35), gradient=False),
        2: Plan(3, (0,), shares=(0.45, 0.65), gradient=False),
        3: Plan(5, (0, 2), shares=(0.45, 0.65)),
        4: Plan(8, (0, 2, 4), shares=(0.45, 0.65)),
    },
}
"""By effort."""
MIXED_PLANS = {effort: Plan(plan.rounds, plan.rate_rounds) for effort, plan in PLANS["perceptual"].items()}
"""For training, whose batches hold both tunings."""

_EYE_ERROR_BITS = 9.5
_DOUBT, _FADING = 1.9, 0.8  # A cost within this many bits of 0 leaves it undecided; each round narrows that.
_PACE, _SLOWING = 0.45, 0.7  # The second round's weight in the running estimate, and how fast that falls.
_TOP_PACE = 0.5  # The restoration magnifies a change of the means, so whole steps would overshoot.
_CURVATURE = 0.65  # The squared error that a whole step is taken to add there, beyond what the gradient says.
# The slope of a magnitude at zero depends on the way out, so gradients are taken a little along it.
NUDGE = 0.01


def with_dead_zone(y: Float[Array, "..."], pull: float = 1) -> Float[Array, "..."]:
    """Pulls small values towards zero, by about as much as the search does on average."""
    return y - 0.17 * pull * y / (0.25 + y * y)


def search(
    exact: Latents,
    top: Field,
    for_eye: Bool[Array, "batch"],
    count_bits: Count,
    slopes: Callable[[Latents], dict[str, Field]],
    plan: Plan,
    unrolled: bool = False,
) -> Latents:
    """Returns whole numbers for `exact`, and `top`. `slopes` are of the restored picture's squared error."""
    eye = for_eye[:, None, None, None]
    error_bits = jnp.where(eye, _EYE_ERROR_BITS, plan.error_bits)
    each = jax.tree.map
    below = each(jnp.floor, exact)

    def one_round(index: Array, carry: _Carry) -> _Carry:
        cost, bits, top = carry
        doubt = _DOUBT * _FADING**index
        up = barrier(each(lambda x: jnp.clip(0.5 - x / (2 * doubt), NUDGE, 1 - NUDGE), cost))
        between: Latents = barrier(each(jnp.add, below, up))
        bits = lax.cond(
            (index == jnp.array(plan.rate_rounds)).any(),
            lambda: _bits_of_up(count_bits, jnp.round(top), below, up, plan.context),
            lambda: bits,
        )
        share = jnp.where(index == 0, *plan.shares)
        pace = jnp.where(index == 0, 1, _PACE / (1 + _SLOWING * (index - 1)))

        def updated(old: Array, bits: Array, slope: Array, up: Array, fraction: Array) -> Array:
            error = share * (slope + _CURVATURE * (1 - 2 * up)) + (1 - share) * (1 - 2 * fraction)
            return old + pace * (bits + error_bits * error - old)

        slope = slopes({**between, "top": top})
        # The eye's means have such fine steps that the restoration's shifts would add up over generations.
        move = jnp.where(eye, jnp.minimum(pace, _TOP_PACE) * slope.pop("top") / 2, 0)
        top -= jnp.pad(move, [(0, 0), (0, 0), (0, 0), (MAP_CHANNELS, 0)])
        return each(updated, cost, bits, slope, up, each(jnp.subtract, exact, below)), bits, top

    first = each(lambda y, low: error_bits * (1 - 2 * (with_dead_zone(y, plan.pull) - low)), exact, below)
    carry = first, each(jnp.zeros_like, exact), top
    cost, _, top = lax.fori_loop(0, plan.rounds, one_round, carry, unroll=unrolled)
    return {**each(lambda low, x: low + (x < 0), below, cost), "top": jnp.round(top)}


def bits_instead(estimator: Estimator, name: str, values: Field) -> Field:
    """Returns what other values would cost in a latent's place, each with the context as it is."""
    distribution = estimator.distributions[name]
    return clear_margin(distribution.bits(values.reshape(distribution.mean.shape)).reshape(values.shape))


def _bits_of_up(count_bits: Count, top: Field, below: Latents, up: Latents, context: float) -> Latents:
    """Returns the bits of the upper choice less those of the lower, with the others as they stand."""

    def count(up: Latents, scored: Latents) -> tuple[Float[Array, ""], Latents]:
        latents = {name: Quantised(x + up[name], scored[name]) for name, x in below.items()}
        estimator = count_bits(latents | {"top": Quantised(top, top)})
        own = {k: bits_instead(estimator, k, x + 1) - bits_instead(estimator, k, x) for k, x in below.items()}
        return add(estimator.bits[name].sum() for name in below), own

    if not context:
        return count(up, below)[1]
    hard = jax.tree.map(lambda x: jnp.where(x > 0.5, 1 - NUDGE, NUDGE), up)
    others, own = jax.grad(count, has_aux=True)(hard, {x: below[x] + (up[x] > 0.5) for x in below})
    return {name: own[name] + context * others[name] for name in below}
