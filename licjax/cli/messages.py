"""Notices, errors and progress bars, which all go to standard error."""

import contextlib
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from tqdm import tqdm

from licjax.buckets import with_urls

_PREFIXES = {logging.WARNING: "note: ", logging.ERROR: "error: "}


class _AboveProgressBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tqdm.write(_PREFIXES.get(record.levelno, "") + printable(record.getMessage()), file=sys.stderr)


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
    """File names may hold control characters, undecodable bytes, or letters that the terminal lacks."""
    escaped = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in with_urls(str(text)))
    encoding = sys.stdout.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def progress_bar(iterable: Iterable[Any] | None = None, **options: Any) -> tqdm:
    """A bar on a terminal. A log file gets an update every half minute, of a bar that is to be left."""
    if sys.stderr.isatty():
        return tqdm(iterable, dynamic_ncols=True, **options)
    if not options.get("leave", True):
        options["disable"] = True
    return tqdm(iterable, mininterval=30, maxinterval=30, miniters=1, delay=5, **options)
