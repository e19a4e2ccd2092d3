"""Attention by distance, in floats or in fixed point."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Num

from licjax.compilation.compiler import barrier
from licjax.integer import fixed
from licjax.layers.activations import softmax_weights


def attend(
    distance: Num[Array, "lanes channels candidates"],
    values: Num[Array, "1 channels candidates"],
    visible: Bool[Array, "lanes channels candidates"],
) -> tuple[Num[Array, "lanes channels"], Num[Array, "lanes channels"]]:
    """Returns Σ s·value and Σ s·distance, for s = softmax(-distance). Values are whole numbers below 16."""
    if not fixed.is_fixed(distance):
        share = jax.nn.softmax(jnp.where(visible, -distance, -1e9))
        return (share * values).sum(axis=-1), (share * distance).sum(axis=-1)
    distance = barrier(jnp.where(visible, distance, 1 << 28))
    least = distance.min(axis=-1)
    further = jnp.minimum(distance - least[..., None], 15 * fixed.ONE)
    weights = barrier(softmax_weights(-further, 15))
    total = weights.sum(axis=-1)
    spread = fixed.round_shift(weights * further, fixed.FRACTION_BITS).sum(axis=-1)
    return _ratio((weights * values).sum(axis=-1), total), least + _ratio(spread, total)


def _ratio(numerator: Int[Array, "..."], denominator: Int[Array, "..."]) -> Int[Array, "..."]:
    """Divides into fixed point, for a quotient below 16 and a denominator of at least 2**15."""
    spare = 16 - lax.clz(denominator)
    return lax.div(numerator >> spare << fixed.FRACTION_BITS, denominator >> spare)
