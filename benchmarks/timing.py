"""Timing a call that compiles when it is first made."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import jax

from licjax.evaluation.trials import timed


class Time(NamedTuple):
    median: float
    compilation: float
    """How much longer the first call took."""


def measure(action: Callable[[], object], repeats: int) -> Time:
    first, *rest = (timed(lambda: jax.block_until_ready(action()))[1] for _ in range(repeats + 1))
    return Time(statistics.median(rest), max(first - statistics.median(rest), 0))
