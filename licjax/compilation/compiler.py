"""What XLA needs to be told to run the layers fast on a CPU, and as precisely on an accelerator."""

import contextlib
import os
from typing import Any, TypeVar

import jax
from jax import lax

_Arrays = TypeVar("_Arrays")


def on_cpu() -> bool:
    """Whether what is traced now will run on a CPU, as entropy coding does even beside an accelerator."""
    device = jax.config.values["jax_default_device"]
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def float32_products() -> contextlib.AbstractContextManager[Any]:
    """For tracing. A TPU would multiply float32 in bfloat16; this asks for three passes, or TF32."""
    if on_cpu() or jax.config.values["jax_default_matmul_precision"]:
        return contextlib.nullcontext()
    return jax.default_matmul_precision("high")


def settled(x: _Arrays) -> _Arrays:
    """The same values. A CPU computes them here, once, rather than in each loop that reads them."""
    return lax.optimization_barrier(x) if on_cpu() else x


def compiler_options(*, eigen: bool = False, thorough: bool = False) -> dict[str, Any]:
    """For `jax.jit`. A release refuses the options that it lacks.

    `eigen` takes products from Eigen instead of YNNPACK. That is about a tenth faster for the transforms,
    and slower for integers and for a training step. `thorough` makes loops of a few operations up to a tenth
    faster, and takes up to twice as long to compile them.
    """
    if jax.__version_info__ < (0, 10) or not on_cpu():
        return {}
    # This pass would drop the barriers of `settled` before loops are fused.
    options: dict[str, Any] = {"xla_disable_hlo_passes": "cse_barrier_expander"}
    if eigen and jax.__version_info__ < (0, 11):
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
    if jax.__version_info__ < (0, 11):
        # These halve the time of compiling many small loops.
        quick = {
            "xla_cpu_use_fusion_emitters": thorough,
            "xla_backend_optimization_level": 1,
            "xla_llvm_disable_expensive_passes": True,
            "xla_cpu_prefer_vector_width": 512,
        }
        options |= {name: x for name, x in quick.items() if name not in os.environ.get("XLA_FLAGS", "")}
    return options
