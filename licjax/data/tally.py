"""Gathers notices about many pictures, and says each kind once, with a count."""

import logging
import threading
from collections.abc import Iterable, Sequence

_log = logging.getLogger(__name__)


class Tally:
    """The pictures that each notice is about. Many threads may add to it."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[object, None]] = {}
        self._said: set[str] = set()
        self._lock = threading.Lock()

    def add(self, subject: object, notices: Iterable[str]) -> None:
        with self._lock:
            for notice in notices:
                self._subjects.setdefault(notice, {})[subject] = None

    def lines(self) -> dict[str, str]:
        with self._lock:
            return {notice: f"{some_of(list(found))}: {notice}" for notice, found in self._subjects.items()}

    def say(self, remark: str = "") -> None:
        """Logs each kind that has not been said yet."""
        for notice, line in self.lines().items():
            if notice not in self._said:
                self._said.add(notice)
                _log.warning(line + remark)


def some_of(subjects: Sequence[object], most: int = 3) -> str:
    """Names one subject, or the first few with the number of all."""
    names = ", ".join(map(str, subjects[:most])) + ", ..." * (len(subjects) > most)
    return names if len(subjects) == 1 else f"{len(subjects)} pictures ({names})"
