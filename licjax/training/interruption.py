"""Turns Ctrl-C and SIGTERM into a request that the training loop answers after saving."""

import contextlib
import signal
import threading
from collections.abc import Iterator

# On Windows, Ctrl-Break is the only signal that one process can send another without killing it.
_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name))


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal, with its state saved."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collects the signals in the list it yields. A second Ctrl-C stops at once."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    allowed = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in _SIGNALS if allowed}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
