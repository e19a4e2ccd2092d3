"""Jitted functions whose compiled programs can be kept on disk.

JAX's own cache saves compilation, but finds a program only after tracing it, and that takes longer than
decoding a photo. This one finds it by the function's arguments and by everything that could change it.
"""

import contextlib
import functools
import hashlib
import math
import os
import pickle
import platform
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import flax
import jax
from jax.experimental import serialize_executable

from licjax.compilation import store
from licjax.compilation.compiler import compiler_options, float32_products
from licjax.memory import require_memory

RELOADS_FAITHFULLY = jax.__version_info__ >= (0, 10)
"""JAX 0.5.3 computes wrong results with some CPU programs that it has loaded from disk, without an error."""

_WORTH_CACHING = "jax_persistent_cache_min_compile_time_secs"

_PATIENCE_S = 1.0

_folder: Path | None = None
_listeners: list[Callable[[], object]] = []
# Tracing holds the interpreter's lock. One at a time, a program can be compiled while the next is traced.
_COMPILING_GB = 1.5
_tracing = threading.RLock()
_flag_lock = threading.Lock()
_thresholds: list[float] = []


class _Job(NamedTuple):
    function: Callable[..., Any]
    static: int
    eigen: bool
    thorough: bool


def keep_programs(folder: Path | None) -> None:
    """The folder must be the user's own: it holds machine code."""
    global _folder
    _folder = folder


def keeps_programs() -> bool:
    return _folder is not None


@contextlib.contextmanager
def on_long_compilation(listener: Callable[[], object]) -> Iterator[None]:
    """It is called, from another thread, for each program that keeps its caller waiting."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


class Program:
    """Like `jax.jit`, for a function whose first arguments are hashable and have a faithful repr."""

    def __init__(self, job: _Job) -> None:
        functools.update_wrapper(self, job.function)
        self._job = job
        self._compiled: dict[Any, jax.stages.Compiled] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.prepare(*arguments)(*arguments[self._job.static :])

    def prepare(self, *arguments: Any) -> jax.stages.Compiled:
        """Threads compile different programs at once, and wait for one another on the same."""
        leaves, tree = jax.tree.flatten(arguments[self._job.static :])
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = arguments[: self._job.static], tree, shapes, jax.config.values["jax_default_device"]
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._compiled:
                self._compiled[key] = _find(self._job, arguments, repr(key))
        return self._compiled[key]


def program(
    *, static: int, eigen: bool = False, thorough: bool = False
) -> Callable[[Callable[..., Any]], Program]:
    """`static` is the number of those first arguments."""
    return lambda function: Program(_Job(function, static, eigen, thorough))


def _find(job: _Job, arguments: tuple[Any, ...], key: str) -> jax.stages.Compiled:
    if not RELOADS_FAITHFULLY:
        return _compile_afresh(job, arguments)
    # A model defined elsewhere can change unnoticed, so JAX's cache, which traces it, serves instead.
    ours = all(type(x).__module__.split(".")[0] in ("licjax", "builtins") for x in arguments[: job.static])
    if _folder is not None and ours:
        path = (
            _folder / hashlib.sha256(f"{job.function.__name__}{key}{_circumstances()}".encode()).hexdigest()
        )
        # A cache that is missing, damaged or read-only costs time and nothing else.
        with contextlib.suppress(Exception):
            if stored := store.load(path):
                # Left to itself, JAX would load a CPU's program onto all the accelerators.
                (code, takes, gives), device = pickle.loads(stored), _default_device()
                return serialize_executable.deserialize_and_load(
                    code, takes, gives, backend=device.client, execution_devices=[device]
                )
        compiled = _compile_afresh(job, arguments)
        with contextlib.suppress(Exception):  # Also a program with callbacks, which cannot be stored.
            store.save(path, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled
    return _compile(job, arguments)


def _default_device() -> jax.Device:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _compile(job: _Job, arguments: tuple[Any, ...]) -> jax.stages.Compiled:
    require_memory(_COMPILING_GB, "compiling the model")
    timer = threading.Timer(_PATIENCE_S, lambda: [listener() for listener in list(_listeners)])
    timer.start()
    try:
        with _tracing, float32_products():
            lowered = jax.jit(job.function, static_argnums=range(job.static)).lower(*arguments)
        return lowered.compile(_options(job, arguments[0]))
    finally:
        timer.cancel()


def _options(job: _Job, first: Any) -> dict[str, Any]:
    return compiler_options(eigen=job.eigen, thorough=job.thorough)


def _compile_afresh(job: _Job, arguments: tuple[Any, ...]) -> jax.stages.Compiled:
    """Past JAX's own cache. A program that came from there loses its machine code when it is stored again."""

    def renamed(*arguments: Any) -> Any:
        return job.function(*arguments)

    renamed.__name__ = f"{job.function.__name__}_{os.urandom(8).hex()}"
    with _uncached():
        return _compile(job._replace(function=renamed), arguments)


@contextlib.contextmanager
def _uncached() -> Iterator[None]:
    """The flag is the whole process's, so the last thread to leave restores what the first one found."""
    with _flag_lock:
        _thresholds.append(jax.config.values[_WORTH_CACHING])
        jax.config.update(_WORTH_CACHING, math.inf)
    try:
        yield
    finally:
        with _flag_lock:
            jax.config.update(_WORTH_CACHING, _thresholds.pop())


@functools.cache
def _circumstances() -> str:
    """The code, the libraries, their flags and the processor."""
    files = Path(__file__).parent.parent.rglob("*.py")
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    client = jax.devices()[0].client
    return repr([code, jax.__version__, flax.__version__, client.platform_version, flags, _processor()])


def _processor() -> tuple[object, ...]:
    """Machines that share a home folder may differ in their instructions and their number of cores."""
    with contextlib.suppress(OSError, AttributeError):
        features = re.findall(r"^(?:flags|Features)\s*:.*$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        return features[:1] or platform.node(), len(os.sched_getaffinity(0)), jax.devices()[0].device_kind
    return platform.node(), jax.devices()[0].device_kind
