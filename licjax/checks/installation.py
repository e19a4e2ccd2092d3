"""Checks of this machine's devices. Each returns what it found, or raises a fault with its remedy."""

import hashlib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from licjax.checks.files import photo
from licjax.codec.container import Container
from licjax.compilation.cache import is_writable
from licjax.compilation.compiler import float32_products, host_device, on_host
from licjax.entropy.integers import to_integers
from licjax.errors import LicjaxError
from licjax.evaluation.trials import timed
from licjax.files import read_bytes
from licjax.images import Picture
from licjax.integer import fixed
from licjax.layers import Conv, Dense, TransposedConv
from licjax.loading.catalogue import SHIPPED
from licjax.loading.sources import named_bundle
from licjax.metrics import psnr
from licjax.pipeline.pipeline import Pipeline, shipped_pipeline

SAMPLE = SHIPPED / "sample.lic"
_SAMPLE_PIXELS = "e475ef7c42920107175a696ac55ea4e713f3f4bdb4abf7b2bc30ed44ac4fdb49"
_LEAST_PSNR = 23
_USE_THE_CPU = "code files with JAX_PLATFORMS=cpu, and report this"
_MOST_ERROR = {"training": 1e-3, "coding": 1e-5}
"""Of a product, relative to its size. TF32 gives about 3e-4, and one pass of bfloat16 2e-3."""


def check_cache() -> str:
    flags = _flags()
    if not (flags["jax_enable_compilation_cache"] and (folder := flags["jax_compilation_cache_dir"])):
        return "off, so every command compiles"
    if "://" in folder:
        return f"{folder}, not tried"
    if not is_writable(folder):
        raise LicjaxError(
            f"{folder} cannot be written, so every command compiles; set JAX_COMPILATION_CACHE_DIR"
        )
    size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return f"{folder.replace(str(Path.home()), '~', 1)}, {size / 2**20:.0f} MiB"


def check_integer_layers() -> str:
    rng = np.random.default_rng(0)
    x = rng.integers(-200 * fixed.ONE, 200 * fixed.ONE, (1, 8, 8, 64), np.int32)
    layers = Dense(32), Dense(32, small_inputs=True), Conv(32, size=5, stride=2), TransposedConv(32)
    for layer in layers:
        shapes = jax.eval_shape(layer.init, jax.random.key(0), x.astype(np.float32))["params"]
        params = {name: rng.normal(0, 0.02, shape.shape) for name, shape in shapes.items()}
        variables = {fixed.INTEGERS: to_integers(params)}
        ours, cpus = (_on(device, layer, variables, x) for device in (jax.local_devices()[0], host_device()))
        if not np.array_equal(ours, cpus):
            raise LicjaxError(f"{type(layer).__name__} differs from the CPU's; {_USE_THE_CPU}")
    return "equal to the CPU's"


def check_sample() -> str:
    container = Container.unpack(read_bytes(SAMPLE))
    picture, _ = shipped_pipeline(container.fingerprint).decode(container)
    if hashlib.sha256(picture.to_array().tobytes()).hexdigest() != _SAMPLE_PIXELS:
        raise LicjaxError(
            "it decodes to other pixels; write no files here, install licjax again, and report this"
        )
    return "decodes exactly"


def check_lossy_file() -> str:
    """Has the default device write a file with a context model. It and the CPU then each read that."""
    bundle, picture = named_bundle("minnen_joint"), Picture(photo(100, 120))
    container, written = (ours := Pipeline(bundle)).encode(picture)
    ours.decode(container)  # It compiles.
    (copy, read), seconds = timed(lambda: ours.decode(container))
    with on_host():
        cpus, _ = Pipeline(bundle).decode(container)
    off = int(np.abs(copy.pixels.astype(int) - cpus.pixels).max())
    quality = psnr(picture.pixels, copy.pixels)
    if off > 1 or quality < _LEAST_PSNR or any((written[name] != read[name]).any() for name in read):
        raise LicjaxError(f"it has {quality:.1f} dB, and is {off} levels off the CPU's; {_USE_THE_CPU}")
    return f"has {quality:.1f} dB here as on the CPU, and decodes in {1000 * seconds:.0f} ms"


def check_products() -> str:
    left, right = np.random.default_rng(0).normal(size=(2, 256, 256)).astype(np.float32)
    exact, found = left.astype(np.float64) @ right, []
    for use, precision in (
        ("training", float32_products()),
        ("coding", jax.default_matmul_precision("highest")),
    ):
        with precision:
            error = float(np.linalg.norm(np.asarray(jnp.matmul(left, right)) - exact) / np.linalg.norm(exact))
        if not error <= _MOST_ERROR[use]:
            raise LicjaxError(
                f"in {use} they are off by {error:.0e}, which lowers high qualities; "
                "set JAX_DEFAULT_MATMUL_PRECISION=highest"
            )
        found.append(f"{error:.0e} in {use}")
    return f"off by {' and '.join(found)}"


def _flags() -> dict[str, Any]:
    return jax.config.values


def _on(
    device: jax.Device, layer: Dense | Conv | TransposedConv, variables: dict, x: np.ndarray
) -> np.ndarray:
    with jax.default_device(device):
        return np.asarray(jax.jit(layer.apply)(variables, x))
