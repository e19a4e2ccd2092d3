"""Saying what a command is waiting for: compilation, or the tiles of a large picture."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

from licjax.cli.messages import progress_bar
from licjax.codec.workers import showing
from licjax.compilation.programs import keeps_programs, on_long_compilation

COMPILING = "compiling the model for this machine"

_MANY_TILES = 10
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def showing_waits() -> Iterator[None]:
    said = threading.Lock()

    def say() -> None:
        if said.acquire(blocking=False):
            _log.info(COMPILING + "; later commands reuse that" * keeps_programs())

    with on_long_compilation(say), showing(_bar):
        yield


@contextlib.contextmanager
def _bar(doing: str, count: int) -> Iterator[Callable[[], object]]:
    with progress_bar(total=count, desc=doing, unit="tile", leave=False, disable=count < _MANY_TILES) as bar:
        yield bar.update
