"""The model of the weights `photo1`, with its search and its restoration.

Both work as those of `licjax.shipped.photo` do, but the restoration's filters are the fixed DCT, and in the
search each coefficient follows the average of what rounding up would have cost it in all rounds so far.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from licjax.entropy import Field, Stream
from licjax.layers import Dense, Quantise, Quantised, clear_margin, relu
from licjax.layers.blocks import Blocks, Planes, Shift, from_blocks, to_blocks
from licjax.layers.lapped import block_dct, inverse_lapped, lapped, multiply
from licjax.layers.quantisers import quantise
from licjax.models import Images, Latents, OwnSearch, RateLevels
from licjax.shipped.arithmetic import add, compand, concatenate, normalise
from licjax.shipped.photo import transform
from licjax.shipped.photo.restoration import SHIFTS, require_sizes
from licjax.shipped.photo.search import NUDGE, Count, bits_instead, with_dead_zone
from licjax.shipped.photo.transform import BLOCK
from licjax.shipped.v1.photo_context import GROUPS, Priors, dc_planes

# The quantiser's step at the lowest and the highest level, for pixels from 0 to 255.
_COARSEST, _FINEST = 140.0, 3.0
# Hidden features pass from grid to grid as planes of half the resolution.
_HIDDEN_BLOCK = BLOCK // 2
_AC = np.float32(np.arange(BLOCK * BLOCK) > 0).reshape(1, 1, 1, 1, -1)
# What a squared error of one step costs, in bits.
_ERROR_BITS = 9.5
# A gradient overstates what a whole step does to the distributions of other coefficients.
_CONTEXT_SHARE = 0.8


class Plan(NamedTuple):
    rounds: int
    rate_rounds: int
    """How many of the rounds ask the entropy model. Later ones reuse its last answer."""
    restored_share: float = 0.0
    """How much of the error is measured after restoration rather than on the coefficients."""
    curvature: float = 0.0
    """The squared error that a whole step is taken to add there, beyond what the gradient says."""


PLANS = {1: Plan(1, 1), 2: Plan(2, 1, 0.55, 0.85), 3: Plan(4, 2, 0.65, 0.75), 4: Plan(12, 12, 0.7, 0.7)}
"""By effort."""


def search(
    exact: Latents, rounded: Latents, count_bits: Count, squared_error: Callable, plan: Plan
) -> Latents:
    """Improves on `rounded`. `squared_error` is that of the restored picture, in squared steps."""
    each = jax.tree.map
    below = each(jnp.floor, exact)

    def one_round(index: Array, carry: tuple[Latents, Latents, Latents]) -> tuple[Latents, Latents, Latents]:
        chosen, average, old_bits = carry
        way = each(lambda x, low: 1 - 2 * (x - low), chosen, below)
        asks = index < plan.rate_rounds
        bits = lax.cond(asks, lambda: _bits_of_up(count_bits, chosen, way), lambda: old_bits)
        error = each(lambda y, low: 1 - 2 * (y - low), exact, below)
        if share := plan.restored_share:
            slope = jax.grad(squared_error)(_nudged(chosen, way))
            error = each(lambda e, g, w: e + share * (g + plan.curvature * w - e), error, slope, way)
        average = each(lambda a, b, e: a + (b + _ERROR_BITS * e - a) / (index + 1), average, bits, error)
        return each(lambda low, cost: low + (cost < 0), below, average), average, bits

    zeros = each(jnp.zeros_like, exact)
    return lax.fori_loop(0, plan.rounds, one_round, (dict(rounded), zeros, zeros))[0]


def _bits_of_up(count_bits: Count, chosen: Latents, way: Latents) -> Latents:
    """Returns the bits of the upper choice less those of the lower: its own, and as context for others."""

    def total(context: Latents) -> tuple[Array, Latents]:
        estimator = count_bits({name: Quantised(context[name], chosen[name]) for name in chosen})
        own = {k: bits_instead(estimator, k, x + way[k]) - estimator.bits[k] for k, x in chosen.items()}
        return estimator.total_bits().sum(), own

    slope, own = jax.grad(total, has_aux=True)(_nudged(chosen, way))
    return jax.tree.map(lambda g, bits, w: _CONTEXT_SHARE * g + bits * w, slope, own, way)


def _nudged(chosen: Latents, way: Latents) -> Latents:
    return jax.tree.map(lambda x, w: x + NUDGE * w, chosen, way)


class Restoration(nn.Module):
    width: int
    shifts: tuple[Shift, ...]

    @nn.compact
    def __call__(self, coefficients: Blocks, rate: Float[Array, "batch"]) -> Planes:
        coded = compand(coefficients * _AC)
        rate = jnp.broadcast_to(rate[:, None, None, None], (*coded.shape[:3], 1))
        start = relu(Dense(self.width)(concatenate(_flat(jnp.abs(coded)), rate)))
        hidden, planes = _hidden_planes(start, (0, 0)), inverse_lapped(coefficients, BLOCK)
        for shift in self.shifts:
            if any(shift):
                blocks = multiply(_AC.reshape(-1, 1) * block_dct(BLOCK), to_blocks(planes, BLOCK, shift))
                inputs = [1.4 * (jnp.sqrt(jnp.sqrt(blocks**2 + 1 / 16)) - 0.5)]
                terms = [0.2 * blocks / jnp.sqrt(blocks**2 + 1 / 4)]
                hidden, change = Stage(shift)(hidden, inputs, terms)
                planes += from_blocks(multiply(block_dct(BLOCK).T, change), BLOCK, shift)
            else:
                blocks = lapped(planes, BLOCK)
                moved = 4 * (blocks - coefficients)
                inputs, terms = [jnp.abs(coded), coded, moved], [0.2 * moved, jnp.full_like(moved, 0.05)]
                hidden, change = Stage(shift)(hidden, inputs, terms)
                planes = inverse_lapped(blocks + change, BLOCK)
        return planes


class Stage(nn.Module):
    """Updates each block's hidden features from `inputs`, and sums `terms` with a gate per coefficient."""

    shift: Shift

    @nn.compact
    def __call__(self, hidden: Planes, inputs: list[Blocks], terms: list[Blocks]) -> tuple[Planes, Blocks]:
        x = _flat(to_blocks(hidden, _HIDDEN_BLOCK, _halved(self.shift)))
        width = x.shape[-1]
        for blocks in inputs:
            x += Dense(width, gain=len(inputs) ** -0.5)(_flat(blocks))
        normalised = normalise(x)
        x += Dense(width, gain=0.3)(relu(Dense(width)(normalised)) * Dense(width)(normalised))
        normalised = normalise(x)
        gates = (Dense(_flat(term).shape[-1], gain=0.0)(normalised).reshape(term.shape) for term in terms)
        change = add(gate * term for gate, term in zip(gates, terms, strict=True))
        return _hidden_planes(x, self.shift), change


def _hidden_planes(x: Field, shift: Shift) -> Planes:
    blocks = x.reshape(*x.shape[:3], -1, _HIDDEN_BLOCK**2)
    return from_blocks(blocks, _HIDDEN_BLOCK, _halved(shift))


def _halved(shift: Shift) -> Shift:
    return (shift[0] + 1) // 2, (shift[1] + 1) // 2


def _flat(blocks: Blocks) -> Field:
    return blocks.reshape(*blocks.shape[:3], -1)


class Photo(RateLevels, OwnSearch):
    """The model of the weights `photo1`, which is tuned for PSNR alone. `Photo2` replaces it."""

    hidden: int = 80
    """The width of the restoration network, a multiple of 16."""
    stages: int = 9
    context: int = 48
    """The width of the entropy model."""
    entropy_tile: int | None = dataclasses.field(default=512, kw_only=True)

    stride = 32

    def __post_init__(self) -> None:
        require_sizes(self, self.stages)
        super().__post_init__()

    def setup(self) -> None:
        self.entropy_model = Priors(self.context)
        self.synthesis = Restoration(self.hidden, SHIFTS[: self.stages])

    @nn.nowrap
    def loss_weights(self) -> tuple[Float[Array, "batch"], Float[Array, "batch"]]:
        # The first factor evens out the levels: a saving of 1% counts about the same at each.
        relative = self._step().ravel() / math.sqrt(_COARSEST * _FINEST)
        return relative**0.7, relative**0.7 / relative**2

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return {name: quantise(with_dead_zone(y)) for name, y in self._exact(images).items()}

    def code(self, stream: Stream) -> None:
        self.entropy_model(stream, self._from_middle())

    def synthesise(self, latents: Latents) -> Images:
        dc, ac = dc_planes(latents["coarse"]), transform.ungrouped(latents["fine"], GROUPS["fine"])
        planes = self.synthesis(transform.to_blocks(dc, ac), self._from_middle() / 256)
        return transform.to_images(planes * self._step())

    def choose_latents(self, images: Images, effort: int) -> Latents:
        rounded = {name: latent.value for name, latent in self.analyse(images, quantise).items()}
        if not effort:
            return rounded
        model, variables = self.unbind()

        def squared_error(latents: Latents) -> Float[Array, ""]:
            error = clear_margin(model.bind(variables).synthesise(latents) - images) * 255 / self._step()
            return jnp.square(error).sum()

        count_bits: Any = functools.partial(model.apply, variables, method="count_bits")
        return search(self._exact(images), rounded, count_bits, squared_error, PLANS[effort])

    def _exact(self, images: Images) -> Latents:
        blocks = lapped(transform.to_planes(images) / self._step(), BLOCK)
        coarse = lapped(jnp.moveaxis(blocks[..., 0], 3, 1), transform.COARSE_BLOCK)
        parts = {"coarse": coarse, "fine": blocks[..., 1:]}
        return {name: transform.grouped(x, GROUPS[name]) for name, x in parts.items()}

    @nn.nowrap
    def _step(self) -> Float[Array, "batch 1 1 1"]:
        fraction = self._from_middle()[:, None, None, None] / (self.levels - 1) + 0.5
        return _COARSEST * (_FINEST / _COARSEST) ** fraction

    @nn.nowrap
    def _from_middle(self) -> Int[Array, "batch"]:
        return self.level - self.levels // 2
