"""Context models, and the masked convolution that most are made of."""

import itertools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from licjax.coder.tables import Tables
from licjax.entropy.diagonals import Diagonals
from licjax.entropy.distributions import Coded, Distribution, Mask
from licjax.entropy.schedule import Checkerboard, Schedule
from licjax.entropy.sites import Everywhere, Features, Field, Plane, Sites
from licjax.integer.fixed import is_fixed
from licjax.layers import clear_margin
from licjax.layers.linear import Linear
from licjax.ops.convolution import correlate, patches
from licjax.ops.matrices import grouped_matmul, matmul

Resolve = Callable[[Any, Distribution, Mask], tuple[Any, Array]]
"""Takes a state, a step's distribution and its coded sites, and returns the next state and the values."""


class ContextModel(nn.Module):
    """Turns decoded neighbours and side information into a distribution for each site.

    A subclass gives its `schedule`, and defines `__call__(sites, latent, *side) -> Distribution` with
    parameters of shape [batch, *places, groups, channels per group]. It must not let a site see `latent` on
    its own plane or a later one; `MaskedConv` takes care of that.
    """

    @property
    def schedule(self) -> Schedule:
        raise TypeError(f"{type(self).__name__} must give its schedule")


class OwnOrder(ContextModel):
    """A context model that decodes by a loop of its own, in place of the scan over its schedule's planes."""

    def in_order(self, coded: Coded) -> Coded:
        """Rearranges the rows and symbols of all sites into the order in which `decode` reads them."""
        raise TypeError(f"{type(self).__name__} must define in_order")

    def decode(self, start: Callable[[Tables], Any], resolve: Resolve, *side: Field) -> tuple[Any, Field]:
        """Returns the last state and the latent. `start` gives the first state."""
        raise TypeError(f"{type(self).__name__} must define decode")


def visible_taps(
    schedule: Schedule, size: int, *, strict: bool
) -> dict[tuple[int, int], Bool[np.ndarray, "groups groups"]]:
    """Maps each (down, right) offset of a masked kernel, in order, to which group may read which there."""
    square = itertools.product(range(-(size // 2), size // 2 + 1), repeat=2)
    masks = {(down, right): schedule.visible(down, right, strict=strict) for down, right in square}
    return {offset: mask for offset, mask in masks.items() if mask.any()}


class MaskedConv(Linear):
    """A convolution that keeps just the taps that the schedule allows. Each group has `features` outputs.

    Example:
        ```python
        x = leaky_relu(MaskedConv(64, size=5)(sites, y))
        x = MaskedConv(64, size=3, strict=False)(sites, sites.keep(x))  # A further layer.
        ```
    """

    size: int = 5
    strict: bool = True
    """A first layer reads symbols, and so only earlier planes. A later one may read its own plane too."""

    @nn.compact
    def __call__(self, sites: Sites, field: Field) -> Features:
        groups, reach = sites.schedule.groups, self.size // 2
        masks = visible_taps(sites.schedule, self.size, strict=self.strict)
        offsets, mask = list(masks), np.stack(list(masks.values()), axis=1)
        mask = np.repeat(mask, field.shape[-1] // groups, axis=-1)[..., None]

        def masked(kernel: Array) -> Array:
            return kernel if mask.all() else jnp.where(mask, kernel, 0)

        def at_sites(x: Array, kernel: Array) -> Array:
            flat = sites.once(lambda: masked(kernel).reshape(groups, -1, self.features))
            return grouped_matmul(x.reshape(*x.shape[:3], -1), flat)

        def everywhere(x: Array, kernel: Array) -> Array:
            taps = jnp.moveaxis(masked(kernel), 0, 2).reshape(len(offsets), x.shape[-1], -1)
            if is_fixed(x):
                result = matmul(patches(x, offsets), taps.reshape(-1, taps.shape[-1]))
            else:
                rows, cols = np.transpose(offsets) + reach
                dense = jnp.zeros((rows.max() + 1, self.size, *taps.shape[1:]), taps.dtype)
                result = correlate(x, dense.at[rows, cols].set(taps), (-reach, -reach))
            return result.reshape(*x.shape[:3], groups, self.features)

        def in_halves(x: Array, kernel: Array) -> Array:
            """The first half of a checkerboard reads no features of the second."""
            return jnp.where(second[..., None], everywhere(x, kernel), everywhere(x * ~second, kernel))

        is_checkered = isinstance(sites.schedule, Checkerboard)
        second = np.indices((1, *field.shape[1:3], 1)).sum(axis=0) % 2 == 1
        if is_checkered and self.strict:
            field = jnp.where(second, 0, field)
        diagonals = Diagonals(sites, offsets) if isinstance(sites, Plane) and not is_checkered else None
        if isinstance(sites, Everywhere):
            x, product = clear_margin(field), in_halves if is_checkered and not self.strict else everywhere
        elif diagonals and diagonals.saves(field.shape[-1], self.features):
            x, product = diagonals.read(field), lambda x, kernel: diagonals.correlate(x, masked(kernel))
        else:
            x, product = sites.around(field, offsets), at_sites
        return self.affine(x, product, (len(offsets), field.shape[-1]), groups=(groups,), density=mask)
