"""Runs the `licjax` command. A subcommand imports what it needs when it runs, so the others start quickly."""

import argparse
import contextlib
import ctypes
import gc
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence

from licjax.cli.arguments import parse_arguments
from licjax.cli.messages import show_messages
from licjax.errors import LicjaxError
from licjax.memory import out_of_memory_in_one_line
from licjax.user_code import as_users_fault

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's.
_ON_CPU = ("info", "export", "report")
_log = logging.getLogger("licjax")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command, and returns its exit status. Without `argv`, the whole process is the command's."""
    if argv is not None:
        return _reported(argv, owns_process=False)
    _tune_process()
    status = _reported(sys.argv[1:], owns_process=True)
    gc.freeze()  # Python would search all objects for cycles before it ends.
    return status


def _reported(argv: Sequence[str], *, owns_process: bool) -> int:
    with show_messages():
        try:
            with out_of_memory_in_one_line():
                return _run(argv, owns_process)
        except KeyboardInterrupt as stop:
            _log.warning(str(stop) or "interrupted")
            return 128 + getattr(stop, "signal_number", signal.SIGINT)
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except LicjaxError as error:
            _log.error(error)
        except OSError as error:
            _log.error(f"{error.filename or 'licjax'}: {error.strerror or error}; check the path and disk")
        except Exception as error:
            if (fault := as_users_fault(error)) is None:
                raise
            _log.error(fault)
        return 1


def _run(argv: Sequence[str], owns_process: bool) -> int:
    arguments = parse_arguments(argv)
    if (platforms := os.environ.get("JAX_PLATFORMS")) and "cpu" not in platforms.split(","):
        os.environ["JAX_PLATFORMS"] += ",cpu"  # Range coding runs there.
    name = vars(arguments).pop("command").replace("-", "_")
    if owns_process:
        _choose_devices(name, arguments)
    if name in ("train", "sweep"):
        return getattr(importlib.import_module(f"licjax.cli.{name}"), name)(arguments) or 0
    options = {key: value for key, value in vars(arguments).items() if value is not None}
    return getattr(importlib.import_module("licjax.cli.commands"), name)(**options) or 0


def _choose_devices(command: str, arguments: argparse.Namespace) -> None:
    """Leaves an accelerator to the processes that need it, such as a training beside this command."""
    if command == "sweep" and not arguments.run:
        import jax  # Its jobs inherit the environment, and not this flag.

        jax.config.update("jax_platforms", "cpu")
    elif command in _ON_CPU or (command == "compress" and arguments.lossless and not arguments.model):
        os.environ.setdefault("JAX_PLATFORMS", "cpu")
    elif command not in ("train", "sweep"):  # JAX would take three quarters of a GPU's memory at once.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _tune_process() -> None:
    """Makes the settings that the library leaves to its caller. It must come before JAX is imported."""
    # Tracing makes millions of objects that stay, which the collector would walk again and again.
    gc.set_threshold(200_000, 30, 30)
    # Names and source lines for profilers take a third of the time of tracing.
    os.environ.setdefault("FLAX_PROFILE", "false")
    os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "false")
    # glibc would give each tile's working memory back to the system, and fault it in again for the next.
    if sys.platform == "linux" and not any(name.startswith("MALLOC_") for name in os.environ):
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 128 << 20)
