"""The factorised density of Ballé et al. 2018, appendix 6.1: a free-form distribution for each channel."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32

from licjax.coder.tables import TOTAL, Tables, tabulate
from licjax.entropy.distributions import Distribution, Tabulated, bits_of
from licjax.integer import fixed, portable

PARAMETER = "factorised_density"

_WIDTH = 3
_INITIAL_SCALE = 10.0
_REACH = 255  # Values beyond it are always escaped.

Layers = Mapping[str, Any]


class FactorisedDensity(nn.Module):
    """A free-form distribution for each channel, for a latent without side information (Ballé et al. 2018).

    Each CDF is the sigmoid of a small monotonic network. It needs no auxiliary loss.

    Example:
        ```python
        z = stream.code("z", FactorisedDensity(channels)())
        ```
    """

    channels: int
    hidden_layers: int = 2

    @nn.compact
    def __call__(self) -> Distribution:
        if self.has_variable(fixed.INTEGERS, PARAMETER):
            return _Factorised(layers={}, bank=self.get_variable(fixed.INTEGERS, PARAMETER))
        return _Factorised(layers=self.param(PARAMETER, _initial_layers, self.channels, self.hidden_layers))


@dataclasses.dataclass(frozen=True)
class _Factorised(Tabulated):
    layers: Layers
    bank: Tables | None = None

    def bits(self, values: Float[Array, "*sites channels"]) -> Float[Array, "*sites channels"]:
        flat = values.reshape(-1, values.shape[-1])
        edges = jnp.concatenate([flat - 0.5, flat + 0.5])
        lower, upper = jnp.split(_logits(self.layers, edges, jax.nn.softplus, jnp.tanh), 2)
        side = jnp.where(lower + upper > 0, -1.0, 1.0)  # Where both sigmoids are small they do not cancel.
        probability = jnp.abs(jax.nn.sigmoid(side * upper) - jax.nn.sigmoid(side * lower))
        return bits_of(probability).reshape(values.shape)

    def tables(self) -> Tables:
        if self.bank is None:
            raise TypeError("a float density has no tables; convert its parameters with to_integers")
        return self.bank

    def rows(self) -> tuple[Int32[Array, "channels"], Int32[Array, ""]]:
        return jnp.arange(len(self.tables().start)), jnp.int32(0)


def density_tables(layers: Layers) -> Tables:
    """Builds a row for each channel, spanning the values that are likely enough to earn a count."""
    layers = {name: np.asarray(value, np.float64) for name, value in layers.items()}
    edges = np.arange(-_REACH, _REACH + 2) - 0.5
    cdf = portable.sigmoid(_logits(layers, edges[:, None], portable.softplus, portable.tanh)).T
    first = np.clip((cdf < 0.5 / TOTAL).sum(axis=1) - 1, 0, len(edges) - 2)
    last = np.clip((cdf <= 1 - 0.5 / TOTAL).sum(axis=1), first + 1, len(edges) - 1)
    kept = np.concatenate([row[low : high + 1] for row, low, high in zip(cdf, first, last, strict=True)])
    return tabulate(kept, last - first, first - _REACH)


def _logits(layers: Layers, values: Any, softplus: Callable[..., Any], tanh: Callable[..., Any]) -> Any:
    """Runs the CDF's network on JAX or NumPy values [count, channels]. Explicit sums fix their order."""
    units = values[:, None]
    for layer in range(sum(name.startswith("matrix") for name in layers)):
        matrix, bias = softplus(layers[f"matrix_{layer}"]), layers[f"bias_{layer}"]
        terms = (matrix[None, :, index] * units[:, index, None] for index in range(matrix.shape[1]))
        units = sum(terms, bias[None])
        if f"factor_{layer}" in layers:
            units = units + tanh(layers[f"factor_{layer}"])[None] * tanh(units)
    return units[:, 0]


def _initial_layers(key: Array, channels: int, hidden_layers: int) -> dict[str, Array]:
    depth = hidden_layers + 1
    biases = jax.random.uniform(key, (depth, _WIDTH, channels), minval=-0.5, maxval=0.5)
    layers = {}
    for layer, (inputs, outputs) in enumerate(itertools.pairwise((1, *[_WIDTH] * hidden_layers, 1))):
        weight = math.log(math.expm1(1 / (_INITIAL_SCALE ** (1 / depth) * outputs)))
        layers[f"matrix_{layer}"] = jnp.full((outputs, inputs, channels), weight, jnp.float32)
        layers[f"bias_{layer}"] = biases[layer, :outputs]
        if layer < depth - 1:
            layers[f"factor_{layer}"] = jnp.zeros((outputs, channels))
    return layers
