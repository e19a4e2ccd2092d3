"""A masked convolution on one plane of a schedule with many channel groups.

A plane's groups lie on neighbouring diagonals of the grid, so their taps overlap. Instead of gathering the
taps of each site, this multiplies each diagonal once by all the weights that read it, and adds up the
products.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Num

from licjax.compilation.compiler import barrier
from licjax.entropy.sites import Field, Offsets, Plane, Selection

_BANDS = 4


class Diagonals:
    def __init__(self, plane: Plane, offsets: Offsets) -> None:
        self._plane, schedule = plane, plane.schedule
        self._down, right = np.transpose(offsets)
        lags = schedule.step(-self._down[None], -right[None], np.arange(schedule.groups)[:, None])
        self._lags, diagonal = np.unique(lags, return_inverse=True)
        self._diagonal = diagonal.reshape(lags.shape)
        # The pairs of a group and a tap that read one diagonal get consecutive slots.
        flat = self._diagonal.ravel()
        self._slot = np.tril(flat[:, None] == flat[None, :], -1).sum(axis=1).reshape(lags.shape)

    def saves(self, inputs: int, outputs: int) -> bool:
        """Tells whether this moves fewer numbers than gathering would."""
        pairs = self._diagonal.size
        return len(self._lags) * inputs + 4 * pairs * outputs < pairs * inputs

    def read(self, field: Field) -> Num[Array, "batch lanes diagonals channels"]:
        rows, cols = self._sites()
        return Selection(self._plane.schedule, rows[None], cols[None]).at(field)

    def correlate(
        self, x: Num[Array, "batch lanes diagonals inputs"], kernel: Num[Array, "groups taps inputs outputs"]
    ) -> Num[Array, "batch lanes groups outputs"]:
        batch, lanes, count, inputs = x.shape
        starts, slots, products = np.zeros(count, int), np.zeros(count, int), list[Array]()
        for band, groups in self._bands():
            slots[band] = np.bincount(self._diagonal.ravel())[band].max()
            starts[band] = sum(map(len, products)) + (band - band[0]) * batch * lanes * slots[band]
            width = groups * inputs // len(kernel)
            weights = self._plane.once(functools.partial(self._arranged, kernel[:, :, :width], band))
            part = jnp.moveaxis(x[:, :, band[0] : band[-1] + 1, :width], 2, 0).reshape(len(band), -1, width)
            product = jnp.einsum("dli,doi->dlo", part, weights, preferred_element_type=jnp.int32)
            products.append(product.reshape(-1, kernel.shape[-1]))
        rows = self._plane.rows[0, :, :, None] + self._down[None, None]
        lane = rows - self._sites()[0][0][self._diagonal][None]
        stride, images = slots[self._diagonal][None, None], np.arange(batch).reshape(-1, 1, 1, 1)
        first = (starts[self._diagonal] + self._slot)[None, None]
        place = barrier(first + (images * lanes + lane[None]) * stride)
        # A lane that does not exist lies off the image.
        exists = (lane[None] >= 0) & (lane[None] < lanes) & (stride > 0)
        exists = barrier(exists.astype(jnp.int32))[..., None]
        picked = barrier(jnp.concatenate(products)).at[place].get(mode="clip")
        taps = (picked[:, :, :, tap] * exists[:, :, :, tap] for tap in range(len(self._down)))
        return sum(taps, jnp.int32(0))

    def _bands(self) -> list[tuple[Int[np.ndarray, "diagonals"], int]]:
        """Returns runs of diagonals, each with how many groups are decoded on it. The others are masked."""
        schedule = self._plane.schedule
        decoded = (schedule.group * np.arange(schedule.groups)[None] <= self._lags[:, None]).sum(axis=1)
        begun = np.flatnonzero(decoded)
        return [(band, int(decoded[band].max())) for band in np.array_split(begun, min(_BANDS, len(begun)))]

    def _arranged(
        self, kernel: Num[Array, "groups taps inputs outputs"], band: Int[np.ndarray, "diagonals"]
    ) -> Num[Array, "diagonals slots*outputs inputs"]:
        """Arranges a band's weights with the inputs last, as a CPU's integer products read them."""
        pairs = np.nonzero(np.isin(self._diagonal, band))
        blank = jnp.zeros((len(band), self._slot[pairs].max() + 1, *kernel.shape[2:]), kernel.dtype)
        filled = blank.at[self._diagonal[pairs] - band[0], self._slot[pairs]].set(kernel[pairs])
        return barrier(filled.swapaxes(2, 3).reshape(len(band), -1, kernel.shape[2]))

    def _sites(self) -> tuple[Array, Array]:
        plane, schedule = self._plane, self._plane.schedule
        # Towards the end of the scan, the diagonals behind the last group are longer than the plane's own.
        behind = max(int(self._lags.max()) - schedule.group * (schedule.groups - 1), 0)
        lanes = min(plane.rows.shape[1] + -(-behind // schedule.row), schedule.lanes(*plane.grid))
        return barrier(schedule.diagonals(plane.step - self._lags, *plane.grid, lanes=lanes))
