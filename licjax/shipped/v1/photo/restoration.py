"""The synthesis: the inverse transform, and a network that removes what quantisation did to the picture.

Rounding errors are sparse on the grid of the transform and spread thin on any other, while the picture is
sparse on all of them. So each stage takes the DCT on a shifted grid and learns how much of each coefficient
to keep. Stages on the transform's own grid pull the estimate back towards what the file says.

Everything is in units of the quantiser's step, and every correction is bounded in those units.
"""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from licjax.layers import Dense, relu
from licjax.layers.blocks import Blocks, Planes, Shift, from_blocks, to_blocks
from licjax.layers.lapped import block_dct, inverse_lapped, lapped, multiply
from licjax.shipped.arithmetic import add, compand, concatenate, normalise
from licjax.shipped.photo.transform import BLOCK

Features = Float[Array, "batch rows cols channels"]

# Hidden features pass from grid to grid as planes of half the resolution.
_HIDDEN_BLOCK = BLOCK // 2
_AC = np.float32(np.arange(BLOCK * BLOCK) > 0).reshape(1, 1, 1, 1, -1)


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
        return _hidden_planes(x, self.shift), add(
            gate * term for gate, term in zip(gates, terms, strict=True)
        )


def _hidden_planes(x: Features, shift: Shift) -> Planes:
    blocks = x.reshape(*x.shape[:3], -1, _HIDDEN_BLOCK**2)
    return from_blocks(blocks, _HIDDEN_BLOCK, _halved(shift))


def _halved(shift: Shift) -> Shift:
    return (shift[0] + 1) // 2, (shift[1] + 1) // 2


def _flat(blocks: Blocks) -> Features:
    return blocks.reshape(*blocks.shape[:3], -1)
