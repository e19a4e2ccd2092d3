"""Keeps all cores busy with tiles and with compiling, and reports how far the tiles have got."""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from licjax.compilation.compiler import on_cpu
from licjax.compilation.scoped import Scoped

_MAX_THREADS = 4  # Each holds the working memory of a tile.
_MAX_DEVICE_THREADS = 8  # Beside an accelerator, they mostly wait.

_Result = TypeVar("_Result")

Progress = Callable[[str, int], contextlib.AbstractContextManager[Callable[[], object]]]
"""Takes what is being done and to how many tiles, and gives a function that any thread calls after each."""

threads = Scoped[int | None](None)
"""Replaces the usual number, for work that already runs side by side."""

showing = Scoped[Progress](lambda doing, count: contextlib.nullcontext(lambda: None))


@contextlib.contextmanager
def counted(doing: str, work: Callable[..., _Result], count: int) -> Iterator[Callable[..., _Result]]:
    """Gives `work` back as a function that reports each call to the progress that is `showing`."""
    with showing.get()(doing, count) as advance:

        def run(*arguments: Any) -> _Result:
            result = work(*arguments)
            advance()
            return result

        yield run


def side_by_side(work: Callable[..., _Result], items: Sequence[Any]) -> list[_Result]:
    """Works on the items in threads, and returns the results in order."""
    run = in_context(work)
    if len(items) == 1:
        return [run(items[0])]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(run, items))


def one_by_one(work: Callable[..., _Result], items: Sequence[Any]) -> list[_Result]:
    return [work(item) for item in items]


@contextlib.contextmanager
def meanwhile(prepare: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """Compiles what comes next in a thread. If that fails, its own call will fail again and say so."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(in_context(prepare), *arguments)
        yield


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Returns how many tiles are worked on at once."""
    return threads.get() or (min(core_count(), _MAX_THREADS) if on_cpu() else _MAX_DEVICE_THREADS)


def in_context(work: Callable[..., _Result]) -> Callable[..., _Result]:
    """Ties the work to the caller's device and scoped options, which a new thread does not inherit."""
    device, options = jax.config.values["jax_default_device"], contextvars.copy_context()

    def run(*arguments: Any) -> _Result:
        with jax.default_device(device):
            return options.copy().run(work, *arguments)

    return run
