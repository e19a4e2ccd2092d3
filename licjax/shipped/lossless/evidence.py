"""Defines what the network is told about a pixel, and how that is stored for training.

Lanes are the last axis. Samples come as differences from a base, the mean of the neighbours to the left and
above, in units of 1/64. The second and third colour are further taken as differences from the first.
"""

import abc
import itertools
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int16, Int32

from licjax.shipped.lossless.forecast import ROUNDS, Forecast
from licjax.shipped.lossless.memory import PATTERNS, TALLIES

UNIT_BITS = 6
LIMIT = 2**15 - 1
NEAR, NEAREST = 24, 12
CANDIDATES = 2 * len(PATTERNS) + 6
FLAGS = 20 + 9 * len(PATTERNS) + 6


class Around(NamedTuple):
    """What is known of a pixel's neighbours."""

    differences: Int32[Array, "near 3 lanes"]
    errors: Int32[Array, "nearest 3 lanes"]
    """Those of the adaptive filter."""
    flags: Int32[Array, "flags lanes"]
    """Which neighbours exist and are alike, what the patterns recall, and running means."""


class Colour(NamedTuple):
    """What is known of one colour, once those before it are."""

    filtered: Int32[Array, "1 lanes"]
    """The adaptive filter's prediction."""
    base: Int32[Array, "1 lanes"]
    candidates: Int32[Array, "candidates lanes"]
    """Whole samples. One that has missed an earlier colour is -1."""
    distances: Int32[Array, "candidates lanes"]
    """Of those from the prediction."""
    trust: Int32[Array, "2*tallies lanes"]
    """How often, nearby, each tally alone had seen the last answer, and how often only the other."""


class Truth(NamedTuple):
    value: Int32[Array, "1 lanes"]
    counts: Int32[Array, "rounds tallies lanes"]
    """Those of the decisions that lead to it."""


class PixelLanes(abc.ABC):
    """One pixel in each lane. A network asks for each colour in turn, and codes it with its forecast."""

    around: Around
    colours: int

    @abc.abstractmethod
    def colour(self, index: int) -> Colour: ...

    @abc.abstractmethod
    def code(self, index: int, forecast: Forecast) -> Int32[Array, "1 lanes"]:
        """Codes one colour, and returns each sample's difference from its base."""


class KnownPixels(PixelLanes):
    """Pixels of 8 bits whose values are at hand, as in training. It keeps the network's forecasts."""

    def __init__(self, around: Around, colours: list[tuple[Colour, Truth]]) -> None:
        self.around, self.colours, self._colours = around, len(colours), colours
        self.forecasts: list[Forecast] = []

    def colour(self, index: int) -> Colour:
        return self._colours[index][0]

    def code(self, index: int, forecast: Forecast) -> Int32[Array, "1 lanes"]:
        self.forecasts.append(forecast)
        colour, truth = self._colours[index]
        return truth.value - colour.base << UNIT_BITS

    def bits(self) -> Float[Array, "colours lanes"]:
        """Counts the bits of the float forecasts that a network has made."""
        pairs = zip(self.forecasts, self._colours, strict=True)
        return jnp.stack([x.bits(y.value[0], c.base[0], c.candidates, y.counts) for x, (c, y) in pairs])

    def packed(self) -> Int16[Array, "numbers lanes"]:
        """Flattens all that is known into numbers. A grey picture has fewer."""
        parts = [*self.around, *(x for pair in self._colours for part in pair for x in part)]
        return jnp.concatenate([x.reshape(-1, x.shape[-1]).astype(jnp.int16) for x in parts])

    @classmethod
    def unpacked(cls, numbers: Int16[Array, "numbers lanes"]) -> Self:
        """Undoes `packed`, for three colours."""
        ends = list(itertools.accumulate(int(np.prod(shape)) for shape in _SHAPES))
        pieces = jnp.split(numbers.astype(jnp.int32), ends[:-1])
        parts = iter(x.reshape(*shape, -1) for x, shape in zip(pieces, _SHAPES, strict=True))
        around = Around(*itertools.islice(parts, 3))
        colours = [
            (Colour(*itertools.islice(parts, 5)), Truth(next(parts), next(parts) & 0xFFFF)) for _ in range(3)
        ]
        return cls(around, colours)


_OF_COLOUR = [(1,), (1,), (CANDIDATES,), (CANDIDATES,), (2 * TALLIES,), (1,), (ROUNDS, TALLIES)]
_SHAPES = [(NEAR, 3), (NEAREST, 3), (FLAGS,), *_OF_COLOUR * 3]
NUMBERS = sum(int(np.prod(shape)) for shape in _SHAPES)
