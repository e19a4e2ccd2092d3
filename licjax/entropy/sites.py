"""The places at which a context model is evaluated: everywhere at once, a random sample, or one plane.

A *field* covers the latent's grid and has shape [batch, height, width, channels]. *Features* belong to sites
and have shape [batch, *places, groups, channels], where `places` depends on the kind of sites. A context
model turns fields into features through its `Sites`, and never needs to know which kind it was given.
"""

import abc
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Num

from licjax.compilation.compiler import barrier
from licjax.entropy.schedule import Schedule
from licjax.layers.canvas import clear_margin, on_image
from licjax.ops.convolution import patches

Field = Num[Array, "batch height width channels"]
Features = Num[Array, "batch *places groups channels"]
Offsets = list[tuple[int, int]]
Taps = list[tuple[int, int, int]]
_Coordinates = Int[Array, "#batch lanes ..."]
_Shares = Num[Array, "batch height width groups channels"]


class Sites(abc.ABC):
    """The places at which a context model is evaluated: all of them in training, and one plane in decoding.

    It turns fields, of shape [batch, height, width, channels], into features for those places, of shape
    [batch, *places, groups, channels]. A context model reads every field through it.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule

    @abc.abstractmethod
    def around(self, field: Field, offsets: Offsets) -> Num[Array, "batch *places groups taps channels"]:
        """Gathers the field's channels at these (down, right) offsets from each site, with zeros outside."""

    @abc.abstractmethod
    def own(self, field: Field) -> Features:
        """Returns each site's own share of the field: at its position, its group of the channels."""

    @abc.abstractmethod
    def keep(self, features: Features) -> Field:
        """Makes hidden features a field, so that a further masked convolution can read them."""

    def once(self, compute: Callable[[], Array]) -> Array:
        """Computes a value that is the same for all sites. Decoding then does that outside its scan."""
        return compute()

    def at(self, field: Field) -> Features:
        """Returns all channels of the field at each site."""
        return self.around(field, [(0, 0)])[..., 0, :]

    def nearby(self, field: Field, taps: Taps) -> Num[Array, "batch *places groups taps*channels"]:
        """Gathers the shares of the sites at these (down, right, group) offsets, with zeros outside."""
        if late := [tap for tap in taps if self.schedule.step(*tap) >= 0]:
            raise ValueError(f"the taps {late} are not decoded before their site in {self.schedule}")
        return self._nearby(self._grouped(field), taps)

    @abc.abstractmethod
    def _nearby(self, shares: _Shares, taps: Taps) -> Features: ...

    def _grouped(self, field: Field) -> _Shares:
        return field.reshape(*field.shape[:3], self.schedule.groups, -1)


class Everywhere(Sites):
    """Every site at once, as in training and encoding."""

    def around(self, field: Field, offsets: Offsets) -> Num[Array, "batch height width groups taps channels"]:
        gathered = patches(clear_margin(field), offsets).reshape(*field.shape[:3], 1, len(offsets), -1)
        return jnp.broadcast_to(gathered, (*field.shape[:3], self.schedule.groups, *gathered.shape[-2:]))

    def own(self, field: Field) -> Features:
        return self._grouped(field)

    def keep(self, features: Features) -> Field:
        return features.reshape(*features.shape[:3], -1)

    def _nearby(self, shares: _Shares, taps: Taps) -> Features:
        # Groups go first, as a scan over them wants; XLA then cancels the move back.
        x, zero = jnp.moveaxis(clear_margin(shares), 3, 0), jnp.zeros((), shares.dtype)
        offsets = ((later, 0, down, right, 0) for down, right, later in taps)
        shifted = [lax.pad(x, zero, [(-step, step, 0) for step in offset]) for offset in offsets]
        return jnp.moveaxis(barrier(jnp.concatenate(shifted, axis=-1)), 0, 3)


class Selection(Sites):
    """The sites at given rows and columns. Those that lie outside the image read zeros."""

    def __init__(self, schedule: Schedule, rows: _Coordinates, cols: _Coordinates) -> None:
        super().__init__(schedule)
        self.rows, self.cols = rows, cols

    def around(self, field: Field, offsets: Offsets) -> Num[Array, "batch lanes groups taps channels"]:
        down, right = np.transpose(offsets).reshape(2, 1, 1, 1, -1)
        rows, cols = self.rows[..., None] + down, self.cols[..., None] + right
        return _where(on_image(rows, cols, field.shape[1:3]), _take(field, _places(field, rows, cols)))

    def own(self, field: Field) -> Features:
        return _where(self.inside(field), _take(self._grouped(field), self._own_places(field)))

    def keep(self, features: Features) -> Field:
        raise TypeError("stacked masked layers need their neighbours' features; do not sample positions")

    def inside(self, field: Field) -> Bool[Array, "#batch lanes groups"]:
        return on_image(self.rows, self.cols, field.shape[1:3])

    def store(self, field: Field, features: Features) -> Field:
        """Returns the field with these sites set."""
        shares = field.reshape(-1, features.shape[-1])
        places = jnp.where(self.inside(field), self._own_places(field), len(shares))
        return shares.at[places].set(features, mode="drop").reshape(field.shape)

    def _nearby(self, shares: _Shares, taps: Taps) -> Features:
        down, right, later = np.transpose(taps).reshape(3, 1, 1, 1, -1)
        rows, cols = self.rows[..., None] + down, self.cols[..., None] + right
        groups = np.arange(self.schedule.groups).reshape(1, 1, -1, 1) + later
        places = _places(shares, rows, cols) * self.schedule.groups + groups
        exists = on_image(rows, cols, shares.shape[1:3]) & (groups >= 0) & (groups < self.schedule.groups)
        # Gathered with the groups first, as a recurrent cell reads them; XLA cancels the move back.
        places, exists = (jnp.moveaxis(x, 2, 0) for x in jnp.broadcast_arrays(places, exists))
        gathered = _where(exists.ravel(), _take(shares, places.ravel()))
        return jnp.moveaxis(gathered.reshape(*places.shape[:3], -1), 0, 2)

    def _own_places(self, field: Field) -> Int[Array, "batch lanes groups"]:
        groups = self.schedule.groups
        return _places(field, self.rows, self.cols) * groups + np.arange(groups)[None, None]


class Plane(Selection):
    """One step of decoding. Hidden features of earlier planes wait in `caches`, in the order of use."""

    def __init__(
        self,
        schedule: Schedule,
        step: Int[Array, ""],
        grid: tuple[int, ...],
        caches: list[Field] | None = None,
        constants: list[Array] | None = None,
        lanes: int | None = None,
    ) -> None:
        rows, cols = barrier(schedule.plane(step, *grid, lanes=lanes))
        super().__init__(schedule, rows[None], cols[None])
        self.caches: list[Field] = []
        self.constants: list[Array] = []
        self.step, self.grid, self._earlier, self._computed = step, grid, caches, constants

    def once(self, compute: Callable[[], Array]) -> Array:
        """Takes the value from the scan's trial step."""
        self.constants.append(compute() if self._computed is None else self._computed[len(self.constants)])
        return self.constants[-1]

    def keep(self, features: Features) -> Field:
        batch, _, groups, channels = features.shape
        cache = self.recall((batch, *self.grid, groups * channels), features.dtype)
        self.caches.append(self.store(cache, features))
        return self.caches[-1]

    def recall(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Returns the next of the caches that the step before left. The caller appends its successor."""
        return jnp.zeros(shape, dtype) if self._earlier is None else self._earlier[len(self.caches)]

    def first_group(self, field: Field) -> Num[Array, "batch lanes channels"]:
        """Returns all channels of the field at the sites of group 0."""
        return _take(field, _places(field, self.rows[..., 0], self.cols[..., 0]))


def _places(
    field: Num[Array, "batch height width ..."], rows: _Coordinates, cols: _Coordinates
) -> _Coordinates:
    """Returns the indices of these positions, counted through the batch in raster order."""
    batch, height, width = field.shape[:3]
    return (rows + np.arange(batch).reshape(-1, *[1] * (rows.ndim - 1)) * height) * width + cols


def _take(x: Num[Array, "*places channels"], places: Int[Array, "*sites"]) -> Num[Array, "*sites channels"]:
    return jnp.take(x.reshape(-1, x.shape[-1]), places, axis=0, mode="clip")


def _where(
    exists: Bool[Array, "*#sites"], gathered: Num[Array, "*sites channels"]
) -> Num[Array, "*sites channels"]:
    return barrier(jnp.where(barrier(exists.astype(jnp.int8))[..., None] > 0, gathered, 0))
