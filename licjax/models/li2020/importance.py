"""The importance map p of chapters 2 and 3: the mask it sets, and its proxy gradients."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Num

from licjax.errors import LicjaxError
from licjax.layers import unit

Importance = Float[Array, "batch height width 1"]
Codes = Float[Array, "batch height width channels"]

MapGradient = Literal["proxy", "loss"]
"""The thesis's proxy gradients, or the slope of the loss itself at a level with noise on it."""

_SHARE_OF_GRADIENT = 0.1  # ξ


def check_levels(channels: int, levels: int) -> None:
    if channels % levels or levels < 2 or levels & (levels - 1):
        raise LicjaxError(
            f"there are {levels} importance levels; give a power of two that divides {channels}, the channels"
        )


def level_of(importance: Importance, levels: int) -> Importance:
    """q = min(⌊L·p⌋, L - 1)."""
    return jnp.minimum(jnp.floor(levels * lax.stop_gradient(importance)), levels - 1)


def noisy_level(importance: Importance, levels: int, key: Array) -> Importance:
    """Returns q with noise in place of rounding, so that the mask and the bits have a slope in p."""
    return jnp.clip(levels * importance - jax.random.uniform(key, importance.shape), 0, levels - 1)


def kept(
    level: Num[Array, "batch height width 1"], channels: int, levels: int
) -> Num[Array, "batch height width n"]:
    """The mask: 1 for channel k if k < q·n/L, and else 0. A fraction of q keeps a fraction."""
    one, group = unit(level), jnp.arange(channels).reshape(1, 1, 1, -1) // (channels // levels)
    return jnp.clip(level - group * one, 0, one)


def binarise(e: Codes) -> Codes:
    """1 where e > ½. The gradient is 1 on [0, 1]."""
    passed = jnp.where((e >= 0) & (e <= 1), e, 0)
    return (e > 0.5) + (passed - lax.stop_gradient(passed))


def mask_with_slope(importance: Importance, channels: int, levels: int) -> Codes:
    """Chapter 2: ∂m_k/∂p = L where L·p - 1 ≤ ⌈(k + 1)·L/n⌉ < L·p + 1, and 0 elsewhere."""
    step = jnp.arange(channels).reshape(1, 1, 1, -1) // (channels // levels) + 1
    near = (levels * importance - 1 <= step) & (step < levels * importance + 1)
    slope = near * levels * (importance - lax.stop_gradient(importance))
    return kept(level_of(importance, levels), channels, levels) + slope


def best_level(gradient: Codes, price: Importance, levels: int) -> Importance:
    """The highest level l that minimises Σ (price - ξ·|g_k|) over the channels that it keeps."""
    cost = price - _SHARE_OF_GRADIENT * jnp.abs(gradient)
    steps = cost.reshape(*cost.shape[:3], levels, -1).sum(axis=-1)[..., :-1]
    totals = jnp.cumsum(jnp.pad(steps, [(0, 0)] * 3 + [(1, 0)]), axis=-1)
    return levels - 1.0 - jnp.argmin(totals[..., ::-1], axis=-1, keepdims=True)


@functools.partial(jax.custom_vjp, nondiff_argnums=(3, 4))
def relax(masked: Codes, importance: Importance, price: Importance, levels: int, pull: float) -> Codes:
    """Chapter 3: `masked` itself. Its gradient g picks the best level l*, and p gets pull·sign(p - l*/L)."""
    return masked


def _relax_forward(
    masked: Codes, importance: Importance, price: Importance, levels: int, pull: float
) -> tuple[Codes, tuple[Importance, Importance]]:
    return masked, (importance, price)


def _relax_backward(
    levels: int, pull: float, saved: tuple[Importance, Importance], gradient: Codes
) -> tuple[Codes, Importance, Importance]:
    (importance, price), batch = saved, len(gradient)  # The loss is a mean, and the search is for each image.
    target = best_level(batch * gradient, price, levels) / levels
    return gradient, pull / batch * jnp.sign(importance - target), jnp.zeros_like(price)


relax.defvjp(_relax_forward, _relax_backward)
