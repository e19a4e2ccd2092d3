"""Keeping all cores busy, with tiles and with compiling, and telling how far the tiles have got."""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

_MAX_THREADS = 4  # Each holds the working memory of a tile.

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

Progress = Callable[[str, int], contextlib.AbstractContextManager[Callable[[], object]]]
"""From what is being done and to how many tiles, to a function that any thread calls after each."""

_progress: contextvars.ContextVar[Progress | None] = contextvars.ContextVar("progress", default=None)


@contextlib.contextmanager
def showing(progress: Progress) -> Iterator[None]:
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


@contextlib.contextmanager
def counted(doing: str, work: Callable[..., _Result], count: int) -> Iterator[Callable[..., _Result]]:
    """The same work, which now reports to the caller's `showing`."""
    progress = _progress.get()
    with progress(doing, count) if progress else contextlib.nullcontext(lambda: None) as advance:

        def run(item: object) -> _Result:
            result = work(item)
            advance()
            return result

        yield run


def side_by_side(
    work: Callable[[_Item], _Result], items: Sequence[_Item], device: Any = None
) -> list[_Result]:
    """The results in order. `device` is by default the caller's."""
    run = _on_device(work, device)
    if len(items) == 1:
        return [run(items[0])]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(run, items))


@contextlib.contextmanager
def meanwhile(prepare: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """Compiles what comes next. If that fails, its own call will fail again and say so."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(_on_device(prepare), *arguments)
        yield


def thread_count() -> int:
    """How many tiles are worked on at once."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MAX_THREADS)


def _on_device(work: Callable[..., _Result], device: Any = None) -> Callable[..., _Result]:
    """A new thread does not inherit the default device."""
    device = device or jax.config.values["jax_default_device"]

    def run(*arguments: Any) -> _Result:
        with jax.default_device(device):
            return work(*arguments)

    return run
