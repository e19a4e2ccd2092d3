"""How fast a run goes, and how much of its time it waits for input."""

import logging
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple, TypeVar

_log = logging.getLogger(__name__)

_Batch = TypeVar("_Batch")
_STARVED_SHARE, _STARVED_SECONDS = 0.25, 60


class Reading(NamedTuple):
    pictures_per_second: float
    waiting_share: float


class Pace:
    """Its clock runs from each stage's third batch on, so that compilation does not count."""

    def __init__(self, batch_size: int) -> None:
        self._batch_size, self._warned = batch_size, False
        self._steps, self._seconds, self._waited = 0, 0.0, 0.0

    def timed(self, batches: Iterator[_Batch]) -> Iterator[_Batch]:
        last = asked = monotonic()
        for count, batch in enumerate(batches):
            now = monotonic()
            if count > 2:
                self._add(now - last, now - asked)
            last = now
            yield batch
            asked = monotonic()

    def reading(self) -> Reading | None:
        """The means since this process began to train."""
        if not self._seconds:
            return None
        return Reading(self._steps * self._batch_size / self._seconds, self._waited / self._seconds)

    def _add(self, seconds: float, waited: float) -> None:
        self._steps += 1
        self._seconds += seconds
        self._waited += waited
        if (
            not self._warned
            and self._seconds > _STARVED_SECONDS
            and self._waited > _STARVED_SHARE * self._seconds
        ):
            self._warned = True
            _log.warning(
                f"training waits for its input {self._waited / self._seconds:.0%} of the time; give it more "
                "CPU cores, a local disk, or smaller pictures"
            )
