"""Matrix products of float arrays, or of int8 arrays summed in int32."""

import jax.numpy as jnp
from jaxtyping import Array, Num

from licjax.compilation.compiler import barrier
from licjax.integer.fixed import is_fixed


def matmul(
    x: Num[Array, "*sites inputs"], kernel: Num[Array, "*stack inputs outputs"]
) -> Num[Array, "*sites outputs"]:
    """Does `jnp.matmul`. A stack of kernels goes with the leading axes of `x`."""
    if not is_fixed(x):
        return jnp.matmul(x, kernel) if kernel.ndim > 2 else jnp.dot(x, kernel)
    if kernel.shape[-1] == 1:  # XLA's CPU kernel for a single column is ten times slower than that for two.
        return barrier(matmul(x, jnp.concatenate([kernel, kernel], axis=-1)))[..., :1]
    return (jnp.matmul if kernel.ndim > 2 else jnp.dot)(x, kernel, preferred_element_type=jnp.int32)


def grouped_matmul(
    x: Num[Array, "*sites groups inputs"], kernel: Num[Array, "groups inputs outputs"]
) -> Num[Array, "*sites groups outputs"]:
    # `jnp.einsum` would swap the operands here, and XLA would then transpose both, byte by byte.
    stacked = jnp.moveaxis(x, -2, 0)
    result = matmul(stacked.reshape(len(kernel), -1, x.shape[-1]), kernel)
    return jnp.moveaxis(result.reshape(*stacked.shape[:-1], -1), 0, -2)
