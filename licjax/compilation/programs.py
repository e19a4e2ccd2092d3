"""Compiles functions as `jax.jit` does, and keeps the programs on disk.

JAX's own cache saves compilation, but finds a program only after tracing it, and that takes longer than
decoding a photo. This one finds it by the function's arguments and by everything that could change it.
"""

import contextlib
import math
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from licjax.compilation import store
from licjax.compilation.compiler import compiler_options, float32_products, on_cpu
from licjax.memory import require_memory

RELOADS_FAITHFULLY = jax.__version_info__ >= (0, 10)
"""JAX 0.5.3 computes wrong results with some CPU programs that it has loaded from disk, without an error."""

_WORTH_CACHING = "jax_persistent_cache_min_compile_time_secs"
_PATIENCE_S = 1.0
_COMPILING_GB = 1.5

_folder: Path | None = None
_listeners: list[Callable[[], object]] = []
# Tracing holds the interpreter's lock. One at a time, a program can be compiled while the next is traced.
_tracing = threading.RLock()
_flag_lock = threading.Lock()
_thresholds: list[float] = []


def keep_programs(folder: Path | None) -> None:
    """Stores programs in this folder from now on. It must be the user's own, as it holds machine code."""
    global _folder
    _folder = folder


def keeps_programs() -> bool:
    return _folder is not None


@contextlib.contextmanager
def on_long_compilation(listener: Callable[[], object]) -> Iterator[None]:
    """Calls the listener, from another thread, for each program that keeps its caller waiting."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


class Program:
    """A compiled function whose first `static` arguments are hashable and have a faithful repr."""

    def __init__(self, function: Callable[..., Any], static: int, **options: bool) -> None:
        self.function, self._static, self._options = function, static, options
        self._compiled: dict[Any, jax.stages.Compiled] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.prepare(*arguments)(*arguments[self._static :])

    def prepare(self, *arguments: Any) -> jax.stages.Compiled:
        """Finds or compiles the program for these arguments. Threads that want the same one wait."""
        leaves, tree = jax.tree.flatten(arguments[self._static :])
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = arguments[: self._static], tree, shapes, jax.config.values["jax_default_device"], on_cpu()
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._compiled:
                self._compiled[key] = self._find(arguments, repr(key))
        return self._compiled[key]

    def _find(self, arguments: tuple[Any, ...], key: str) -> jax.stages.Compiled:
        if not RELOADS_FAITHFULLY:
            return self._compile_afresh(arguments)
        # A model defined elsewhere can change unnoticed, so JAX's cache, which traces it, serves instead.
        packages = {type(x).__module__.split(".")[0] for x in arguments[: self._static]}
        if _folder is None or packages - {"licjax", "builtins"}:
            return self._compile(self.function, arguments)
        path = _folder / store.file_name(self.function.__name__ + key)
        # A cache that is missing, damaged or read-only costs time and nothing else.
        with contextlib.suppress(Exception):
            if stored := store.load(path):
                # Left to itself, JAX would load a CPU's program onto all the accelerators.
                (code, takes, gives), device = pickle.loads(stored), _default_device()
                return serialize_executable.deserialize_and_load(
                    code, takes, gives, backend=device.client, execution_devices=[device]
                )
        compiled = self._compile_afresh(arguments)
        with contextlib.suppress(Exception):  # Also a program with callbacks, which cannot be stored.
            store.save(path, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled

    def _compile_afresh(self, arguments: tuple[Any, ...]) -> jax.stages.Compiled:
        """Bypasses JAX's cache: a program that came from there loses its machine code when it is stored."""

        def renamed(*arguments: Any) -> Any:
            return self.function(*arguments)

        renamed.__name__ = f"{self.function.__name__}_{os.urandom(8).hex()}"
        with _uncached():
            return self._compile(renamed, arguments)

    def _compile(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> jax.stages.Compiled:
        require_memory(_COMPILING_GB, "compiling the model")
        timer = threading.Timer(_PATIENCE_S, lambda: [listener() for listener in list(_listeners)])
        timer.start()
        try:
            with _tracing, float32_products():
                lowered = jax.jit(function, static_argnums=range(self._static)).lower(*arguments)
            return lowered.compile(compiler_options(**self._options))
        finally:
            timer.cancel()


def program(*, static: int, **options: bool) -> Callable[[Callable[..., Any]], Program]:
    """Decorates a function as a `Program`. The options are those of `compiler_options`."""
    return lambda function: Program(function, static, **options)


def _default_device() -> jax.Device:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


@contextlib.contextmanager
def _uncached() -> Iterator[None]:
    """Keeps JAX from caching. The flag is the whole process's, so the last thread to leave restores it."""
    with _flag_lock:
        _thresholds.append(jax.config.values[_WORTH_CACHING])
        jax.config.update(_WORTH_CACHING, math.inf)
    try:
        yield
    finally:
        with _flag_lock:
            jax.config.update(_WORTH_CACHING, _thresholds.pop())
