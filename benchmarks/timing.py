"""Timing a call that compiles when it is first made, and how fast this machine can multiply."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from licjax.evaluation.trials import timed
from licjax.ops.cpu_convolution import plain


class Time(NamedTuple):
    median: float
    compilation: float
    """How much longer the first call took."""


def measure(action: Callable[[], object], repeats: int) -> Time:
    first, *rest = (timed(lambda: jax.block_until_ready(action()))[1] for _ in range(repeats + 1))
    return Time(statistics.median(rest), max(first - statistics.median(rest), 0))


def best_rate() -> float:
    """Multiply-accumulates a second, of the fastest of some large, direct convolutions."""
    rates, run = [], jax.jit(lambda x, kernel: plain(x, kernel, (-1, -1), (1, 1)))
    for side, channels in ((64, 384), (128, 192), (96, 256)):
        x, kernel = jnp.ones((1, side, side, channels)), jnp.ones((3, 3, channels, channels))
        rates.append(side**2 * kernel.size / measure(jax.tree_util.Partial(run, x, kernel), 7).median)
    return max(rates)
