"""The order in which a latent is decoded."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    """The order of decoding: site (r, c) of channel group g comes in step col·c + row·r + group·g.

    The sites of one step form a plane, and decode at once. A distribution may read earlier planes only.

    Example:
        ```python
        Schedule(col=1, row=3)  # A 5×5 kernel sees all that raster order would show it.
        Schedule(col=1, row=2)  # The same for 3×3, in fewer steps.
        Schedule(col=1, row=1, group=1, groups=8)  # Li's inclined planes, through 8 groups of channels.
        ```
    """

    col: int
    row: int
    group: int = 0
    groups: int = 1
    """Into how many equal groups the channels are split."""

    def __post_init__(self) -> None:
        if min(self.col, self.row, self.groups) < 1 or self.group < 0:
            raise ValueError(f"{self} must advance along rows and columns; without context, use Stream.code")

    def step(self, row: int | np.ndarray, col: int | np.ndarray, group: int | np.ndarray = 0) -> np.ndarray:
        """Returns the step of a site or, since it is linear, how much later the site at an offset comes."""
        return np.asarray(self.col * col + self.row * row + self.group * group)

    def steps(self, height: int, width: int) -> int:
        return int(self.step(height - 1, width - 1, self.groups - 1)) + 1

    def visible(self, down: int, right: int, *, strict: bool) -> Bool[np.ndarray, "groups groups"]:
        """Tells which groups each group (first axis) may read at this offset. `strict` hides its plane."""
        groups = np.arange(self.groups)
        return self.step(down, right, groups[None, :] - groups[:, None]) < (0 if strict else 1)

    def lanes(self, height: int, width: int) -> int:
        """Returns the most sites that one group has on a plane."""
        return min(height, self.col * (width - 1) // self.row + 1)

    def plane(
        self, step: Int[Array, ""], height: int, width: int, *, lanes: int | None = None
    ) -> tuple[Int[Array, "lanes groups"], Int[Array, "lanes groups"]]:
        """Returns the rows and columns of one step's sites, top first. Spare lanes lie outside the grid."""
        return self.diagonals(step - self.group * jnp.arange(self.groups), height, width, lanes=lanes)

    def diagonals(
        self, steps: Int[Array, "count"], height: int, width: int, *, lanes: int | None = None
    ) -> tuple[Int[Array, "lanes count"], Int[Array, "lanes count"]]:
        """Returns the rows and columns of group 0's sites at each of several steps."""
        span, diagonal = self.col * (width - 1), steps[None, :]
        top = jnp.maximum(-((span - diagonal) // self.row), 0)
        rows = top + jnp.arange(lanes or self.lanes(height, width))[:, None]
        cols, rest = jnp.divmod(diagonal - self.row * rows, self.col)
        return rows, jnp.where(rest == 0, cols, -1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Checkerboard(Schedule):
    """Two steps: first the positions whose row and column add up to an even number, then the others.

    The first half sees no context, and the second half sees it on all sides (He et al. 2021). Use it as a
    context model's `schedule`, with `MaskedConv` as for any other.
    """

    col: int = dataclasses.field(default=1, init=False)
    row: int = dataclasses.field(default=1, init=False)
    group: int = dataclasses.field(default=0, init=False)
    groups: int = dataclasses.field(default=1, init=False)

    def step(self, row: int | np.ndarray, col: int | np.ndarray, group: int | np.ndarray = 0) -> np.ndarray:
        return super().step(row, col, group) % 2

    def steps(self, height: int, width: int) -> int:
        return 2

    def visible(self, down: int, right: int, *, strict: bool) -> Bool[np.ndarray, "1 1"]:
        """Tells whether the second half may read this offset."""
        return np.full((1, 1), bool(self.step(down, right)) or not strict)

    def lanes(self, height: int, width: int) -> int:
        return height * -(-width // 2)

    def plane(
        self, step: Int[Array, ""], height: int, width: int, *, lanes: int | None = None
    ) -> tuple[Int[Array, "lanes 1"], Int[Array, "lanes 1"]]:
        rows, pairs = jnp.divmod(jnp.arange(self.lanes(height, width))[:, None], -(-width // 2))
        return rows, 2 * pairs + (rows + step) % 2
