"""Rounding, and what stands in for it during training."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from licjax.errors import LicjaxError

Quantiser = Literal["noise", "mixed", "round"]
"""noise: add U(-½, ½). round: round, with the identity as gradient. mixed: networks read the rounded value,
and the rate is that of the noisy one."""


class Quantised(NamedTuple):
    """A latent as `quantise` gives it. The two arrays differ only in training with the "mixed" quantiser."""

    value: Float[Array, "batch height width channels"]
    """What the networks read."""
    scored: Float[Array, "batch height width channels"]
    """The value whose probability gives the rate."""

    @classmethod
    def exactly(cls, symbols: Float[Array, "batch height width channels"]) -> "Quantised":
        """Wraps whole numbers that are coded as they are. No gradient reaches them."""
        return cls(lax.stop_gradient(symbols), lax.stop_gradient(symbols))


Quantise = Callable[[Float[Array, "batch height width channels"]], Quantised]


def quantise(x: Float[Array, "..."], quantiser: Quantiser = "round", key: Array | None = None) -> Quantised:
    rounded = jnp.round(lax.stop_gradient(x)) + (x - lax.stop_gradient(x))
    if quantiser == "round":
        return Quantised(rounded, rounded)
    if key is None:
        raise ValueError(f"the quantiser {quantiser!r} draws noise; pass a key")
    noisy = x + jax.random.uniform(key, (x.size,), minval=-0.5, maxval=0.5).reshape(x.shape)
    return Quantised(rounded if quantiser == "mixed" else noisy, noisy)


def channel_groups(name: str, latent: Quantised, sizes: Sequence[int]) -> dict[str, Quantised]:
    """Cuts a latent into groups of these sizes and one of the rest, named "y0", "y1" and so on for "y".

    An entropy model codes them one after another, each from those that the stream has given back.
    """
    if min(sizes, default=1) < 1 or sum(sizes) >= latent.value.shape[-1]:
        raise LicjaxError(
            f"{name} is too narrow for groups of {sizes}; give sizes above 0 with a smaller sum"
        )
    parts = (jnp.split(x, list(itertools.accumulate(sizes)), axis=-1) for x in latent)
    return {f"{name}{index}": part for index, part in enumerate(map(Quantised, *parts))}


def quantisers(quantiser: Quantiser, key: Array | None) -> tuple[Quantise, Iterator[Array | None]]:
    """Returns a `quantise` that draws new noise at each call, and the keys that it has not used."""
    keys = (None if key is None else jax.random.fold_in(key, number) for number in itertools.count(1))
    return lambda x: quantise(x, quantiser, next(keys)), keys
