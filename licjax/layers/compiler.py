"""What XLA needs to be told to run the layers fast on a CPU. None of it changes what they compute."""

from typing import Any, TypeVar

import jax
from jax import lax

_Arrays = TypeVar("_Arrays")


def on_cpu() -> bool:
    """Whether what is traced now will run on a CPU, as entropy coding does even beside an accelerator."""
    device = jax.config.values["jax_default_device"]
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def settled(x: _Arrays) -> _Arrays:
    """The same values. A CPU computes them here, once, rather than in each loop that reads them."""
    return lax.optimization_barrier(x) if on_cpu() else x


def compiler_options() -> dict[str, Any]:
    """For `jax.jit`. Without them XLA drops the barriers of `settled` before it fuses loops."""
    known = jax.__version_info__ >= (0, 10)  # Older releases refuse the option.
    return {"xla_disable_hlo_passes": "cse_barrier_expander"} if known and on_cpu() else {}
