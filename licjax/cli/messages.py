"""Prints a command's results, and shows its notices, errors and progress bars on standard error."""

import contextlib
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from tqdm import tqdm

from licjax.buckets import with_urls

COMPILING = "compiling the model for this machine"

_PREFIXES = {logging.WARNING: "note: ", logging.ERROR: "error: "}


class _AboveProgressBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            say(_PREFIXES.get(record.levelno, "") + record.getMessage(), file=sys.stderr)


class _Bar(tqdm):
    """A bar in a log file must not stop the work when the disk is full."""

    def display(self, *arguments: Any, **options: Any) -> None:
        with contextlib.suppress(OSError):
            super().display(*arguments, **options)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            super().close()


@contextlib.contextmanager
def show_messages() -> Iterator[None]:
    logger, handler = logging.getLogger("licjax"), _AboveProgressBars()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def printable(text: object) -> str:
    """Escapes the control characters, undecodable bytes and unprintable letters that file names may hold."""
    escaped = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in with_urls(str(text)))
    encoding = sys.stdout.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def say(*lines: str, file: TextIO | None = None) -> None:
    """Prints lines at once, above any progress bar."""
    tqdm.write("\n".join(map(printable, lines)), file=file)
    (file or sys.stdout).flush()


def progress_bar(iterable: Iterable[Any] | None = None, **options: Any) -> tqdm:
    """Shows a bar on a terminal. A log file gets an update every half minute, of a bar that is to be left."""
    if sys.stderr.isatty():
        return tqdm(iterable, dynamic_ncols=True, **options)
    if not options.get("leave", True):
        options["disable"] = True
    return _Bar(iterable, mininterval=30, maxinterval=30, miniters=1, delay=5, **options)


def with_progress(items: list[Any], label: str) -> Iterator[Any]:
    with progress_bar(items, unit="file", leave=False, desc=printable(label), disable=len(items) == 1) as bar:
        yield from bar
