"""Joining float or fixed-point arrays. Each result is computed once, however many layers read it."""

import functools
from collections.abc import Iterable
from typing import TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Num

from licjax.compilation.compiler import settled
from licjax.forms.convolution import patches
from licjax.layers.canvas import clear_margin

_Arrays = TypeVar("_Arrays")


def concatenate(*parts: Num[Array, "*sites _"]) -> Num[Array, "*sites channels"]:
    """Along the channels."""
    return settled(jnp.concatenate(settled(parts), axis=-1))


def concatenate_rows(*parts: Num[Array, "_ lanes"]) -> Num[Array, "rows lanes"]:
    return settled(jnp.concatenate(settled(parts)))


def add(parts: Iterable[Num[Array, "*sites"]]) -> Num[Array, "*sites"]:
    return settled(functools.reduce(jnp.add, parts))


def once(x: _Arrays) -> _Arrays:
    """The same values, for a costly result that is about to be rearranged or read several times."""
    return settled(x)


def neighbours(
    x: Num[Array, "batch height width channels"], offsets: list[tuple[int, int]]
) -> Num[Array, "batch height width taps*channels"]:
    """For every position, the values at these (down, right) offsets, with zeros outside the image."""
    return patches(clear_margin(x), offsets)
