"""The fixed, nearly orthonormal transform between colour planes and the two latents.

"fine" holds the 63 AC coefficients of each 8×8 block of each plane. The blocks' DC coefficients form small
planes of their own, whose 4×4 transform is "coarse"; that is what makes smooth areas cheap.

A latent's channels come in groups of luma, then blue-red, then green-magenta coefficients. Chroma runs one
group behind luma, so that it can be predicted from the luma of the same frequency.
"""

import jax.numpy as jnp
import numpy as np

from licjax.entropy.sites import Field
from licjax.layers.blocks import Blocks, Planes
from licjax.layers.combining import concatenate
from licjax.layers.lapped import inverse_lapped, lapped
from licjax.models.model import Images, Latents

BLOCK, COARSE_BLOCK = 8, 4
GROUPS = {"coarse": 16, "fine": 21}

_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


def to_planes(images: Images) -> Planes:
    """Opponent colours about mid-grey, on the 0-255 scale."""
    centred = 255 * images - 128
    return jnp.stack([sum(float(row[c]) * centred[..., c] for c in range(3)) for row in _OPPONENT], axis=1)


def to_images(planes: Planes) -> Images:
    colours = [sum(float(column[p]) * planes[:, p] for p in range(3)) for column in _OPPONENT.T]
    return concatenate(*((jnp.expand_dims(colour, -1) + 128) / 255 for colour in colours))


def to_latents(planes: Planes) -> dict[str, Field]:
    coefficients = lapped(planes, BLOCK)
    coarse = lapped(jnp.moveaxis(coefficients[..., 0], 3, 1), COARSE_BLOCK)
    return {
        "coarse": _grouped(coarse, GROUPS["coarse"]),
        "fine": _grouped(coefficients[..., 1:], GROUPS["fine"]),
    }


def dc_planes(coarse: Field) -> Planes:
    return inverse_lapped(_ungrouped(coarse, GROUPS["coarse"]), COARSE_BLOCK)


def to_coefficients(latents: Latents) -> Blocks:
    """All 64 coefficients of each 8×8 block."""
    dc = jnp.moveaxis(dc_planes(latents["coarse"]), 1, 3)[..., None]
    return concatenate(dc, _ungrouped(latents["fine"], GROUPS["fine"]))


def _grouped(blocks: Blocks, groups: int) -> Field:
    x = blocks.reshape(*blocks.shape[:4], groups, -1)
    x = jnp.concatenate([x[:, :, :, :1], jnp.roll(x[:, :, :, 1:], 1, axis=4)], axis=3)
    return x.swapaxes(3, 4).reshape(*x.shape[:3], -1)


def _ungrouped(latent: Field, groups: int) -> Blocks:
    x = latent.reshape(*latent.shape[:3], groups, 3, -1).swapaxes(3, 4)
    x = jnp.concatenate([x[:, :, :, :1], jnp.roll(x[:, :, :, 1:], -1, axis=4)], axis=3)
    return x.reshape(*x.shape[:4], -1)
