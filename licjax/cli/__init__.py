"""The `licjax` command. A subcommand imports what it needs when it runs, so the others start quickly."""

import argparse
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence

from licjax.cli import process
from licjax.cli.arguments import parse_arguments
from licjax.cli.messages import show_messages
from licjax.errors import LicjaxError
from licjax.memory import out_of_memory_in_one_line
from licjax.user_code import as_users_fault

_log = logging.getLogger("licjax")


def main(argv: Sequence[str] | None = None) -> int:
    if argv is not None:
        return _main(argv)
    process.speed_up_start()
    process.reuse_memory()
    status = _main(sys.argv[1:])
    process.speed_up_exit()
    return status


def _main(argv: Sequence[str]) -> int:
    with show_messages():
        try:
            with out_of_memory_in_one_line():
                return _run(parse_arguments(argv))
        except LicjaxError as error:
            _log.error(error)
            return 1
        except KeyboardInterrupt as stop:
            _log.warning(str(stop) or "interrupted")
            return 128 + getattr(stop, "signal_number", signal.SIGINT)
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except OSError as error:
            _log.error(
                f"{error.filename or 'licjax'}: {error.strerror or error}; check the path and the disk"
            )
            return 1
        except Exception as error:
            if (fault := as_users_fault(error)) is None:
                raise
            _log.error(fault)
            return 1


def _run(arguments: argparse.Namespace) -> int:
    if (platforms := os.environ.get("JAX_PLATFORMS")) and "cpu" not in platforms.split(","):
        os.environ["JAX_PLATFORMS"] += ",cpu"  # Range coding runs there.
    command = getattr(
        importlib.import_module(f"licjax.cli.{arguments.module}"), arguments.command.replace("-", "_")
    )
    return command(arguments) or 0
