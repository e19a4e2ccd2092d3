"""Tells XLA how to run the layers fast on a CPU, and as precisely on an accelerator."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import Any, TypeVar

import jax
from jax import lax

from licjax.compilation.scoped import Scoped

_Arrays = TypeVar("_Arrays")

running_once = Scoped(False)
"""Whether programs have so little to do that a CPU should compile them without optimising."""

in_plain_forms = Scoped(False)
"""Whether layers are traced as for an accelerator, whose products are those of the formula."""


def on_cpu() -> bool:
    """Tells whether the code that is being traced will run on a CPU."""
    device = jax.config.values["jax_default_device"]
    return (
        not in_plain_forms.get() and (getattr(device, "platform", device) or jax.default_backend()) == "cpu"
    )


def host_device() -> jax.Device:
    """Returns the CPU: range coding is one long serial loop, which accelerators run slowly."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        warnings.warn("JAX_PLATFORMS leaves out the CPU, so range coding is slow; add ,cpu", stacklevel=1)
        return jax.local_devices()[0]


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Traces and runs the code inside for the CPU, whatever the default device is."""
    with jax.default_device(host_device()), in_plain_forms(False):
        yield


def float32_products() -> contextlib.AbstractContextManager[Any]:
    """Asks accelerators for three passes of bfloat16, or TF32, in the products traced inside."""
    if on_cpu() or jax.config.values["jax_default_matmul_precision"]:
        return contextlib.nullcontext()
    return jax.default_matmul_precision("high")


def barrier(x: _Arrays) -> _Arrays:
    """Returns x, which a CPU then computes here, once, instead of fusing it into each loop that reads it."""
    return lax.optimization_barrier(x) if on_cpu() else x


def compiler_options(*, eigen: bool = False, thorough: bool = False) -> dict[str, Any]:
    """Returns the options for `jax.jit` that this release of JAX accepts.

    `eigen` takes products from Eigen instead of YNNPACK. That is about a tenth faster for the transforms,
    and slower for integers and for a training step. `thorough` makes loops of a few operations up to a tenth
    faster, and takes up to twice as long to compile them.
    """
    if jax.__version_info__ < (0, 10) or not on_cpu():
        return {}
    # This pass would drop the barriers of `barrier` before loops are fused.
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
    return options | ({"xla_backend_optimization_level": 0} if running_once.get() else {})
