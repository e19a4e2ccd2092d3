"""Keeps the last diagonals of the scan, and passes them from lane to lane.

Lane j holds the columns 3j to 3j + 2, and moves down a row in three steps. So it can keep a filter and
running means that suit its part of the picture. At each step it blends those with its neighbours'.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from licjax.compilation.compiler import barrier
from licjax.entropy import Schedule
from licjax.shipped.lossless.memory import PATTERNS

SCHEDULE = Schedule(col=1, row=3)
TAPS = sorted(
    (tap for tap in itertools.product(range(-4, 1), range(-4, 5)) if SCHEDULE.step(*tap) < 0),
    key=lambda tap: (tap[0] ** 2 + tap[1] ** 2, -tap[0], tap[1]),
)[: max(PATTERNS)]
"""Left, above, above left, above right, and so on outwards."""

_PLACES = np.array([(-SCHEDULE.step(*tap) - 1, -tap[0]) for tap in TAPS])  # The age, and the lanes ahead.

History = Int[Array, "ages planes lanes+4"]
"""It is 0 outside the picture."""


def blank(planes: int, lanes: int, dtype: type) -> History:
    return jnp.zeros((_PLACES[:, 0].max() + 1, planes, lanes + _PLACES[:, 1].max()), dtype)


def neighbours(history: History, count: int, lanes: int) -> Int[Array, "count planes lanes"]:
    axes = lax.GatherDimensionNumbers(offset_dims=(1, 2), collapsed_slice_dims=(0,), start_index_map=(0, 2))
    return barrier(lax.gather(history, _PLACES[:count], axes, (1, history.shape[1], lanes), mode="clip"))


def aged(history: History, newest: Int[Array, "planes lanes"], moves_on: Bool[Array, ""]) -> History:
    """Adds the newest diagonal and drops the oldest. If `moves_on`, each row passes to the next lane."""
    newest = jnp.pad(newest, [(0, 0), (0, history.shape[2] - newest.shape[1])])
    joined = barrier(jnp.concatenate(barrier([newest[None], history[:-1]])))
    padded = barrier(jnp.pad(joined, [(0, 0), (0, 0), (1, 0)]))
    return lax.dynamic_slice_in_dim(padded, 1 - moves_on.astype(jnp.int32), history.shape[2], axis=2)


def blended(
    old: Int[Array, "*any lanes"], new: Int[Array, "*any lanes"], inside: Bool[Array, "lanes"]
) -> Int[Array, "*any lanes"]:
    """Mixes each lane with its neighbours. One off the picture copies its left, so no canvas matters."""
    x = barrier(jnp.where(inside[None], new.reshape(-1, len(inside)), old.reshape(-1, len(inside))))
    left, right = (barrier(jnp.roll(x, by, axis=1)) for by in (1, -1))
    edged = jnp.pad(inside, 1)[None]
    left, right = jnp.where(edged[:, :-2], left, x), jnp.where(edged[:, 2:], right, x)
    return jnp.where(inside[None], left + 2 * x + right + 2 >> 2, left).reshape(new.shape)
