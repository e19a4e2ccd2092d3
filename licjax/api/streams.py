"""Reads standard input and writes standard output, which "-" names."""

import contextlib
import os
import stat
import sys
from pathlib import Path
from typing import BinaryIO

from licjax.errors import LicjaxError
from licjax.files import open_for_reading, write_error

# Known by identity, so that a file of such a name is still a file.
STANDARD_INPUT, STANDARD_OUTPUT = Path("standard input"), Path("standard output")


def input_path(given: str | os.PathLike[str]) -> Path:
    return STANDARD_INPUT if given == "-" else Path(given)


def open_input(path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
    if path is not STANDARD_INPUT:
        return open_for_reading(path)
    if sys.stdin is None or sys.stdin.isatty():
        raise LicjaxError(f"{path}: nothing is piped in; pipe a file to it, or name one")
    return contextlib.nullcontext(sys.stdin.buffer)


def status_of(path: Path) -> os.stat_result | None:
    """Returns an input's mode and times if it is a regular file, as standard input may be too."""
    with contextlib.suppress(OSError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if path is STANDARD_INPUT else path.stat()
        return status if stat.S_ISREG(status.st_mode) else None
    return None


def binary_output() -> BinaryIO:
    if sys.stdout is None or sys.stdout.isatty():
        raise LicjaxError(f"{STANDARD_OUTPUT}: a terminal cannot show bytes; redirect it, or give -o FILE")
    return sys.stdout.buffer


def write_to_pipe(output: BinaryIO, data: bytes) -> None:
    try:
        rest = memoryview(data)
        while rest:  # Without a buffer, as under python -u, a write may take only a part.
            rest = rest[output.write(rest) :]
        output.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error(STANDARD_OUTPUT, error) from error
