"""Checks that this machine can train and code."""

import collections
import importlib.metadata
import os
import platform
from collections.abc import Callable
from time import monotonic

import jax

from licjax.checks import installation
from licjax.errors import LicjaxError
from licjax.models import Minnen2018
from licjax.models.capabilities import initial_params
from licjax.training import Config, Stage
from licjax.training.devices import Devices
from licjax.training.step import fresh_state, make_stage_step

_PACKAGES = ("licjax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "grain", "numpy", "pillow")
_SETTINGS = ("JAX_PLATFORMS", "JAX_DEFAULT_MATMUL_PRECISION", "XLA_FLAGS", "CUDA_VISIBLE_DEVICES")


def doctor(say: Callable[[str], object] = print) -> bool:
    """Checks this machine's devices and installation, and returns whether all checks pass.

    Args:
        say: Is given each line: the versions, and then each check's result, with the remedy if it fails.
    """
    say(f"system: {platform.platform()}, Python {platform.python_version()}")
    say("versions: " + ", ".join(f"{name} {_version(name)}" for name in _PACKAGES))
    say("settings: " + (" ".join(f"{x}={os.environ[x]}" for x in _SETTINGS if x in os.environ) or "none"))
    passed = 0
    for name, check in _CHECKS.items():
        try:
            line, passed = f"ok {name}: {check()}", passed + 1
        except LicjaxError as error:
            line = f"FAILED {name}: {error}"
        except Exception as error:  # A driver can raise anything, and the other checks should still run.
            cause = " ".join(str(error).split())[:300]
            line = f"FAILED {name}: {type(error).__name__}: {cause}; try JAX_PLATFORMS=cpu, and report this"
        say(line)
    return passed == len(_CHECKS)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _has_gpu() -> bool:
    return os.path.exists("/dev/nvidiactl")


def _devices() -> str:
    if jax.default_backend() == "cpu" and _has_gpu() and os.environ.get("JAX_PLATFORMS") != "cpu":
        raise LicjaxError(
            'there is a GPU that JAX does not use; pip install ".[cuda13]" or ".[cuda12]" in the clone'
        )
    kinds = collections.Counter(device.device_kind for device in jax.local_devices())
    return ", ".join(f"{count} of {kind}" for kind, count in kinds.items())


def _training_step() -> str:
    """Reads crops through Grain, and steps with SOAP, whose bases take a QR decomposition."""
    from licjax.training.data import TrainingData  # A Grain that does not import fails this check alone.

    stage, devices = Stage(steps=4, learning_rate=1e-4), Devices(jax.device_count())
    model, images = Minnen2018(hidden=8, latent=8), TrainingData(None, 64)
    config = Config(
        model=model, distortion_weight=0.01, stages=(stage,), crop_size=64, optimiser="soap_by_tap"
    )
    state = devices.replicate(fresh_state(config, initial_params(config.model, 0), stage))
    pixels = devices.spread(next(images.batches(devices.count, 0, 0, 1)))
    step, losses = make_stage_step(config, stage, devices.everywhere), []
    for index in range(stage.steps):  # With the same pixels and noise.
        started = monotonic()
        state, scores = step(state, pixels, 0, index, 1e-4)
        losses.append(float(scores.loss.mean()))
    if not losses[-1] < losses[0]:
        raise LicjaxError(
            f"the loss went from {losses[0]:.2f} to {losses[-1]:.2f}; upgrade JAX and the driver, or "
            "train with JAX_PLATFORMS=cpu"
        )
    milliseconds = 1000 * (monotonic() - started)
    return f"lowers the loss from {losses[0]:.2f} to {losses[-1]:.2f}, in {milliseconds:.0f} ms a step"


_CHECKS = {
    "devices": _devices,
    "cache": installation.check_cache,
    "training step": _training_step,
    "integer layers": installation.check_integer_layers,
    "sample file": installation.check_sample,
    "lossy file": installation.check_lossy_file,
    "float32 products": installation.check_products,
}
