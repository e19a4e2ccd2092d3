"""Keeping all cores busy: with tiles, whose own steps are too short to share, and with compiling."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

_MAX_THREADS = 4  # Each holds the working memory of a tile.

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def side_by_side(
    work: Callable[[_Item], _Result], items: Sequence[_Item], device: Any = None
) -> list[_Result]:
    """The results in order. `device` is by default the caller's."""
    run = _on_device(work, device)
    if len(items) == 1:
        return [run(items[0])]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        return list(pool.map(run, items))


@contextlib.contextmanager
def meanwhile(prepare: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """Compiles what comes next. If that fails, its own call will fail again and say so."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(_on_device(prepare), *arguments)
        yield


def _on_device(work: Callable[..., _Result], device: Any = None) -> Callable[..., _Result]:
    """A new thread does not inherit the default device."""
    device = device or jax.config.values["jax_default_device"]

    def run(*arguments: Any) -> _Result:
        with jax.default_device(device):
            return work(*arguments)

    return run
