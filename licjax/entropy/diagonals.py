"""A masked convolution on one plane of a schedule with many channel groups.

A plane's groups lie on neighbouring diagonals of the grid, so their taps overlap. Instead of gathering the
taps of each site, this multiplies each diagonal once by all the weights that read it, and adds up the
products.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Num

from licjax.entropy.sites import Field, Offsets, Plane, Selection
from licjax.layers.convolution import contract
from licjax.layers.fixed import settled


class Diagonals:
    def __init__(self, plane: Plane, offsets: Offsets) -> None:
        self._plane, schedule = plane, plane.schedule
        self._down, right = np.transpose(offsets)
        lags = schedule.step(-self._down[None], -right[None], np.arange(schedule.groups)[:, None])
        distinct, diagonal = np.unique(lags, return_inverse=True)
        self._diagonal = diagonal.reshape(lags.shape)
        # The pairs of a group and a tap that read one diagonal get consecutive slots.
        flat = self._diagonal.ravel()
        self._slot = np.tril(flat[:, None] == flat[None, :], -1).sum(axis=1).reshape(lags.shape)
        self._lags = distinct

    def saves(self, inputs: int, outputs: int) -> bool:
        """Whether this moves fewer numbers than gathering would."""
        pairs = self._diagonal.size
        return len(self._lags) * inputs + 4 * pairs * outputs < pairs * inputs / 2

    def read(self, field: Field) -> Num[Array, "batch lanes diagonals channels"]:
        rows, cols = self._sites()
        return Selection(self._plane.schedule, rows[None], cols[None]).at(field)

    def correlate(
        self, x: Num[Array, "batch lanes diagonals inputs"], kernel: Num[Array, "groups taps inputs outputs"]
    ) -> Num[Array, "batch lanes groups outputs"]:
        (batch, lanes, count, inputs), slots = x.shape, int(self._slot.max()) + 1

        def arranged() -> Array:
            blank = jnp.zeros((count, slots, *kernel.shape[2:]), kernel.dtype)
            return blank.at[self._diagonal, self._slot].set(kernel).swapaxes(1, 2).reshape(count, inputs, -1)

        products = contract(
            "dli,dio->dlo", jnp.moveaxis(x, 2, 0).reshape(count, -1, inputs), self._plane.once(arranged)
        )
        lane = (
            self._plane.rows[0, :, :, None]
            + self._down[None, None]
            - self._sites()[0][0][self._diagonal][None]
        )
        # A lane that does not exist lies off the image.
        place = (self._diagonal[None] * batch * lanes + lane) * slots + self._slot[None]
        place = settled(place[None] + (np.arange(batch) * lanes * slots).reshape(-1, 1, 1, 1))
        exists = settled(((lane >= 0) & (lane < lanes)).astype(jnp.int32))[None, ..., None]
        picked = products.reshape(-1, kernel.shape[-1]).at[place].get(mode="clip")
        return sum(
            (picked[:, :, :, tap] * exists[:, :, :, tap] for tap in range(len(self._down))), jnp.int32(0)
        )

    def _sites(self) -> tuple[Array, Array]:
        return settled(self._plane.schedule.diagonals(self._plane.step - self._lags, *self._plane.grid))
