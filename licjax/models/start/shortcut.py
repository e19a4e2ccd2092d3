"""A linear path beside a deep analysis and synthesis, after the auxiliary transform of Li et al. 2025.

It is a fixed lapped DCT of opponent colours and one learned matrix each way. It carries the picture from the
first step on, and the deep transforms learn what a linear one cannot do.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from licjax.errors import LicjaxError
from licjax.layers import Dense
from licjax.layers.lapped import inverse_lapped, lapped
from licjax.layers.residual import Maps
from licjax.models.model import Images, Params
from licjax.models.start.block_transform import OPPONENT_COLOURS, Spread

Coefficients = Float[np.ndarray, "blocks coefficients"]

_COLOURS = OPPONENT_COLOURS.astype(np.float32)


class AnalysisShortcut(nn.Module):
    block: int
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> Maps:
        return Dense(self.latent)(_coefficients(images, self.block, self.latent))


class SynthesisShortcut(nn.Module):
    """Its result is centred on 0."""

    block: int

    @nn.compact
    def __call__(self, x: Maps) -> Images:
        count = _frequencies(self.block, x.shape[-1])
        low = Dense(3 * count, gain=0.1)(x).reshape(*x.shape[:3], 3, count)
        planes = inverse_lapped(jnp.pad(low, [(0, 0)] * 4 + [(0, self.block**2 - count)]), self.block)
        return jnp.moveaxis(planes, 1, 3) @ _COLOURS


def require_shortcut(params: Params) -> None:
    if "shortcut" not in params["analysis"]:
        raise LicjaxError(
            "this model starts as a transform by its shortcut; give --config.model.shortcut=true"
        )


def coefficients_of(
    images: Float[np.ndarray, "batch height width 3"], block: int, latent: int
) -> Coefficients:
    """What the matrix of an `AnalysisShortcut` reads."""
    found = np.asarray(jax.jit(_coefficients, static_argnums=(1, 2))(images, block, latent), np.float64)
    return found.reshape(-1, found.shape[-1])


def start_shortcuts(analysis: Params, synthesis: Params, coefficients: Coefficients, step: float) -> Spread:
    """Gives each latent one of the strongest coefficients, in units of `step`, and returns their spread."""
    into, back = analysis["Dense_0"], synthesis["Dense_0"]
    spread = np.sqrt(np.square(coefficients).mean(axis=0))
    choice = np.zeros(into["kernel"].shape)
    strongest = np.argsort(-spread, kind="stable")[: choice.shape[1]]
    choice[strongest, np.arange(len(strongest))] = 1
    into["kernel"][...], back["kernel"][...] = choice / step, choice.T * step
    return spread @ choice / step


def _frequencies(block: int, latent: int) -> int:
    """How many of each colour's coefficients, from the lowest up, are worth a row of the matrix."""
    return min(block**2, latent)


def _coefficients(images: Images, block: int, latent: int) -> Float[Array, "batch rows cols coefficients"]:
    blocks = lapped(jnp.moveaxis((images - 0.5) @ _COLOURS.T, 3, 1), block)
    return blocks[..., : _frequencies(block, latent)].reshape(*blocks.shape[:3], -1)
