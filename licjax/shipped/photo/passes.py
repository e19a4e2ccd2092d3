"""Context in passes: group by group, first the black squares of a checkerboard and then the white.

A pass decodes half of all positions at once. So decoding takes two steps for each group whatever the size of
the latent, and has no spare lanes.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Num

from licjax.coder.tables import SKIP, Tables
from licjax.compilation.compiler import barrier
from licjax.entropy import Field, Schedule, Sites
from licjax.entropy.context import OwnOrder, Resolve
from licjax.entropy.distributions import Coded, Distribution
from licjax.integer.fixed import INTEGERS
from licjax.layers import clear_margin
from licjax.shipped.arithmetic import concatenate, with_magnitudes
from licjax.shipped.photo.dead_zone import bank

Squares = Num[Array, "batch height width/2 channels"]
"""The positions of one colour."""

OWN_WEIGHTS: dict[str, Any] = {"variable_axes": {"params": 0, INTEGERS: 0}, "split_rngs": {"params": True}}
IN_TURN: dict[str, Any] = OWN_WEIGHTS | {"check_constancy_invariants": False}
"""For `nn.scan`. No variable is shared among its steps, so Flax need not trace them once more to check."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Checkerboard(Schedule):
    col: int = 1
    row: int = 1

    def step(self, row: int | np.ndarray, col: int | np.ndarray, group: int | np.ndarray = 0) -> np.ndarray:
        return np.asarray(2 * group + (row + col) % 2)

    def steps(self, height: int, width: int) -> int:
        return 2 * self.groups

    def split(self, field: Field) -> Num[Array, "passes batch height width/2 share"]:
        """Splits a field into its passes, in the order of decoding. An odd width gains a column of zeros."""
        x = _by_colour(field)
        x = jnp.moveaxis(x.reshape(*x.shape[:4], self.groups, -1), 4, 0)
        return barrier(x.reshape(-1, *x.shape[2:]))

    def join(self, passes: Num[Array, "passes batch height width/2 share"], width: int) -> Field:
        x = jnp.moveaxis(passes.reshape(self.groups, 2, *passes.shape[1:]), 0, 4)
        black, white = barrier(x.reshape(*x.shape[:4], -1))
        odd = _odd_rows(black, 0)
        pairs = concatenate(jnp.where(odd, white, black), jnp.where(odd, black, white))
        return pairs.reshape(*black.shape[:2], -1, black.shape[-1])[:, :, :width]


class Seen(NamedTuple):
    """What a position knows before a pass, besides its state."""

    features: Squares
    """Of its own last values and those of the four neighbours, with the neighbours' messages."""
    own: Squares
    """Its values in the group before."""
    beside: Squares
    """The sum of the last values to its left and right."""
    above_and_below: Squares


class _Colour(NamedTuple):
    state: Squares
    shown: Squares
    """To the neighbours: the features of the last values, and a message."""
    values: Squares


class InPasses(OwnOrder):
    """Runs `state, message, distribution = cell(state, seen, side)`, with weights of its own for each pass.

    It is called with the positions' first states, and a field `side` that is shared out among the groups.
    The distribution is a `DeadZone`.
    """

    cell: nn.Module
    groups: int
    message: int
    """How many numbers a position tells its neighbours."""

    @property
    def schedule(self) -> Checkerboard:
        return Checkerboard(groups=self.groups)

    def __call__(self, sites: Sites, latent: Field, start: Field, side: Field) -> Distribution:
        found = self._run(start, side, None, self.schedule.split(clear_margin(latent)))[1]
        return jax.tree.map(lambda x: sites.own(self.schedule.join(x, latent.shape[2])), found)

    def in_order(self, coded: Coded) -> Coded:
        # The column that an odd width gains holds zeros, which must stand for SKIP.
        fields = (x[0].reshape(*x.shape[1:4], -1) for x in (coded.rows - SKIP, coded.values))
        rows, values = (self.schedule.split(x).ravel() for x in fields)
        return Coded(rows + SKIP, values)

    def decode(self, start: Callable[[Tables], Any], resolve: Resolve, *side: Field) -> tuple[Any, Field]:
        state, values = self._run(side[0], side[1], start(bank()), None, resolve)
        return state, self.schedule.join(values, side[0].shape[2])

    def _run(
        self, start: Field, side: Field, state: Any, given: Array | None, resolve: Resolve | None = None
    ) -> tuple[Any, Any]:
        """Gives each pass's distribution if its values are `given`, and else the values."""
        sides, inside = self.schedule.split(side), _by_colour(clear_margin(jnp.ones_like(start[..., :1]))) > 0
        share = sides.shape[-1]

        def one_pass(cell: nn.Module, carry: Any, inputs: Any) -> tuple[Any, Any]:
            (own, other, state), (colour, side, values) = carry, inputs
            left, right, above, below = _around(other.values, colour)
            features = concatenate(own.shown[..., : 2 * share], *_around(other.shown, colour))
            seen = Seen(features, own.values, *barrier((left + right, above + below)))
            hidden, message, result = cell(own.state, seen, side)
            if resolve:
                state, values = resolve(state, result, jnp.broadcast_to(inside[colour], side.shape))
                result = values = jnp.where(inside[colour], values, 0)
            shown = concatenate(with_magnitudes(values), jnp.where(inside[colour], message, 0))
            return (other, _Colour(hidden, shown, values), state), result

        blank = jnp.zeros_like(sides[0])
        shown = jnp.zeros_like(blank, shape=(*blank.shape[:3], 2 * share + self.message))
        carry = (*(_Colour(x, shown, blank) for x in _by_colour(start)), state)
        # The backward pass recomputes each pass, so that memory holds little more than the states.
        step = one_pass if resolve else nn.remat(one_pass, prevent_cse=False)
        inputs = jnp.arange(len(sides)) % 2, sides, given
        carry, results = nn.scan(step, **IN_TURN)(self.cell, carry, inputs)
        return carry[2], results


def _by_colour(field: Field) -> Num[Array, "2 batch height width/2 channels"]:
    x = jnp.pad(field, [(0, 0), (0, 0), (0, field.shape[2] % 2), (0, 0)])
    first, second = jnp.split(barrier(x).reshape(*x.shape[:2], -1, 2 * x.shape[3]), 2, axis=-1)
    odd = _odd_rows(x, 0)
    return barrier(jnp.stack(barrier([jnp.where(odd, second, first), jnp.where(odd, first, second)])))


def _odd_rows(like: Squares, colour: int | Int[Array, ""]) -> Bool[Array, "1 height 1 1"]:
    """Marks the rows in which this colour has the odd columns."""
    return ((jnp.arange(like.shape[1]) + colour) % 2 > 0)[None, :, None, None]


def _around(other: Squares, colour: Int[Array, ""]) -> list[Squares]:
    """Returns what the other colour holds left of each square of this one, right of it, above and below."""
    x, odd = barrier(jnp.pad(other, [(0, 0), (1, 1), (1, 1), (0, 0)])), _odd_rows(other, colour)
    left, right = jnp.where(odd, other, x[:, 1:-1, :-2]), jnp.where(odd, x[:, 1:-1, 2:], other)
    return [left, right, x[:, :-2, 1:-1], x[:, 2:, 1:-1]]
