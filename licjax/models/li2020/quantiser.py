"""The learned quantiser of chapters 3 to 5: eight centres in [0, 1] for each channel."""

from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import lax
from jaxtyping import Array, Float

from licjax.models.li2020.importance import Codes
from licjax.models.model import NUDGES

CENTRES = 8
REST = 4
"""With signed codes, the centre that stands for 0."""
IDLE_LIMIT = 50
"""After this many batches without use, a channel's top centres are drawn in."""

Sharing = Literal["per_channel", "shared", "fixed", "binary"]
"""Binary centres are fixed too: four lie at 0 and four at 1, so that a code is a bit."""
Table = Float[Array, "#channels centres"]

_LEARNED = ("per_channel", "shared")
_EVEN_GAPS = np.array([[0.5, *[1] * (CENTRES - 1)]], np.float32) / CENTRES
_BINARY_GAPS = np.array([[0, 1e-6, 1e-6, 1e-6, 1, 1e-6, 1e-6, 1e-6]], np.float32)


@struct.dataclass
class Choice:
    index: Codes
    """The nearest centre's index. Its slope is 1 over the gap that holds e, and 0 outside all centres."""
    position: Codes
    """Where e lies among the centres: the index before rounding."""
    value: Codes
    """That centre, with the slope 1."""
    error: Float[Array, "batch"]
    """The mean squared distance to it. Nothing else trains the centres, and it trains nothing else."""


class LearnedQuantiser(nn.Module):
    """The centres are running sums of gaps. The first gap is stored as it is, the others as logarithms."""

    channels: int
    sharing: Sharing
    speed: float
    """Gaps are stored divided by this, which under Adam multiplies their learning rate by it."""
    revive: bool = True
    """Whether dead levels are drawn in."""

    def setup(self) -> None:
        rows = self.channels if self.sharing == "per_channel" else 1
        gaps = _BINARY_GAPS if self.sharing == "binary" else _EVEN_GAPS
        self.stored = self.param("gaps", lambda _: jnp.tile(stored_gaps(gaps, self.speed), (rows, 1)))
        self.idle = self.param("idle", nn.initializers.zeros, (rows, CENTRES))

    def __call__(self, e: Codes) -> Choice:
        centres, plain = self.centres(), lax.stop_gradient(e)
        fixed = lax.stop_gradient(centres)[None, None, None]
        index = (plain[..., None] > (fixed[..., 1:] + fixed[..., :-1]) / 2).sum(axis=-1).astype(jnp.float32)
        centre, moving = look_up(centres, index), e - plain
        between = (fixed[..., :-1] <= plain[..., None]) & (plain[..., None] < fixed[..., 1:])
        slope = (between / jnp.maximum(jnp.diff(fixed), 1e-3)).sum(axis=-1)
        if self.revive and self.sharing in _LEARNED and self.is_mutable_collection(NUDGES):
            self._revive(index)
        error = jnp.square(centre - plain).mean(axis=(1, 2, 3))
        position = jnp.clip((e[..., None] - fixed[..., :-1]) / jnp.diff(fixed), 0, 1).sum(axis=-1)
        position = jnp.clip(position, index - 0.499, index + 0.499)
        return Choice(index + slope * moving, position, lax.stop_gradient(centre) + moving, error)

    def centres(self) -> Table:
        return jnp.cumsum(self._gaps(), axis=-1)

    def _gaps(self) -> Table:
        stored = self.speed * (self.stored if self.sharing in _LEARNED else lax.stop_gradient(self.stored))
        return jnp.concatenate([stored[:, :1], jnp.exp(stored[:, 1:])], axis=-1)

    def _revive(self, index: Codes) -> None:
        """If levels t and above are dead, gaps t - 1 and above share what gap t - 1 was."""
        level = jnp.arange(CENTRES)[None]
        highest = index.reshape(-1, len(self.idle)).max(axis=0)[:, None]
        idle = jnp.where(level > highest, self.idle + 1, 0)
        first = CENTRES - (idle >= IDLE_LIMIT).sum(axis=-1, keepdims=True)
        gaps = self._gaps()
        share = jnp.maximum(jnp.take_along_axis(gaps, first - 1, axis=-1), 1e-3) / (CENTRES - first + 1)
        redrawn = (first < CENTRES) & (level >= first - 1)
        moves = stored_gaps(jnp.broadcast_to(share, gaps.shape), self.speed) - self.stored
        self.put_variable(NUDGES, "gaps", jnp.where(redrawn, moves, 0))
        self.put_variable(NUDGES, "idle", jnp.where(redrawn, 0, idle) - self.idle)


def stored_gaps(gaps: Table | np.ndarray, speed: float) -> Table:
    return jnp.concatenate([gaps[:, :1], jnp.log(gaps[:, 1:])], axis=-1) / speed


def look_up(table: Table, index: Codes) -> Codes:
    """Each channel's entry at an index, with a line between whole numbers, and 0 outside the table."""
    count, plain = table.shape[-1], lax.stop_gradient(index)
    below = jnp.where(plain == count - 1, count - 2, jnp.floor(plain))
    up, at = (index - below)[..., None], below.astype(jnp.int32)
    shares = (1 - up) * jax.nn.one_hot(at, count) + up * jax.nn.one_hot(at + 1, count)
    return (shares * table[None, None, None]).sum(axis=-1)
