"""A lower bound that a value can escape from by gradient descent."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def lower_bound(x: Float[Array, "..."], bound: float) -> Float[Array, "..."]:
    """max(x, bound). Below the bound the gradient still passes if descent would raise x."""
    return jnp.maximum(x, bound)


def _forward(x: Float[Array, "..."], bound: float) -> tuple[Float[Array, "..."], Bool[Array, "..."]]:
    return jnp.maximum(x, bound), x >= bound


def _backward(
    bound: float, above: Bool[Array, "..."], gradient: Float[Array, "..."]
) -> tuple[Float[Array, "..."]]:
    return (jnp.where(above | (gradient < 0), gradient, 0),)


lower_bound.defvjp(_forward, _backward)
