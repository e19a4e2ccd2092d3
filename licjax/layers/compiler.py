"""What the layers need of XLA's compiler to run fast."""

from typing import Any

import jax


def compiler_options() -> dict[str, Any]:
    """For `jax.jit`. Results are the same without them, and older releases refuse them.

    XLA's CPU compiler drops `lax.optimization_barrier` before it fuses, unless told otherwise. It then
    computes a shared value once for each use, in loops that it cannot vectorise.
    """
    if jax.__version_info__ >= (0, 10) and jax.default_backend() == "cpu":
        return {"xla_disable_hlo_passes": "cse_barrier_expander"}
    return {}
