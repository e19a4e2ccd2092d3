"""The fixed, nearly orthonormal transform between colour planes and three levels of coefficients.

"fine" holds the 63 AC coefficients of each 8×8 block of each plane. The blocks' DC coefficients form small
planes of their own, and "coarse" holds the 15 AC coefficients of their 4×4 blocks; that is what makes smooth
areas cheap. "top" holds what is left: the mean of each plane in each square of 32 pixels.

The channels of the first two come in groups of luma, then blue-red, then green-magenta coefficients. Chroma
runs one group behind luma, so that it can be predicted from the luma of the same frequency.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Num

from licjax.entropy import Field
from licjax.layers.blocks import Blocks, Planes, mirror
from licjax.layers.lapped import inverse_lapped, lapped
from licjax.models import Images, Latents
from licjax.shipped.arithmetic import concatenate

BLOCK, COARSE_BLOCK = 8, 4
GROUPS = {"coarse": 15, "fine": 21}

_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)


def to_planes(images: Images, centre: int = 128) -> Planes:
    """Returns opponent colours about mid-grey, on the 0-255 scale. A difference has the centre 0."""
    centred = 255 * images - centre
    return jnp.stack([sum(float(row[c]) * centred[..., c] for c in range(3)) for row in _OPPONENT], axis=1)


def to_images(planes: Planes, centre: int = 128) -> Images:
    colours = [sum(float(column[p]) * planes[:, p] for p in range(3)) for column in _OPPONENT.T]
    return concatenate(*((jnp.expand_dims(colour, -1) + centre) / 255 for colour in colours))


def to_levels(blocks: Blocks) -> dict[str, Field]:
    """Turns all 64 coefficients of each 8×8 block into the three latents."""
    coarse = lapped(jnp.moveaxis(blocks[..., 0], 3, 1), COARSE_BLOCK)
    return {
        "top": coarse[..., 0],
        "coarse": grouped(coarse[..., 1:], GROUPS["coarse"]),
        "fine": grouped(blocks[..., 1:], GROUPS["fine"]),
    }


def dc_planes(top: Field, coarse: Field) -> Planes:
    return inverse_lapped(concatenate(top[..., None], ungrouped(coarse, GROUPS["coarse"])), COARSE_BLOCK)


def to_blocks(dc: Planes, ac: Blocks) -> Blocks:
    return concatenate(jnp.moveaxis(dc, 1, 3)[..., None], ac)


def to_plain_planes(levels: Latents) -> Planes:
    """Applies the inverse transform, without restoration."""
    dc, ac = dc_planes(levels["top"], levels["coarse"]), ungrouped(levels["fine"], GROUPS["fine"])
    return inverse_lapped(to_blocks(dc, ac), BLOCK)


def slopes(planes: Planes) -> Num[Array, "batch height width 8*planes"]:
    """Returns by how much each of the eight neighbours lies above each position."""
    padded, (height, width) = mirror(planes, (1, 1), (1, 1)), planes.shape[2:]
    corners = [(top, left) for top in range(3) for left in range(3) if (top, left) != (1, 1)]
    parts = [padded[:, :, top : top + height, left : left + width] - planes for top, left in corners]
    return jnp.moveaxis(jnp.concatenate(parts, axis=1), 1, 3)


def grouped(blocks: Blocks, groups: int) -> Field:
    x = blocks.reshape(*blocks.shape[:4], groups, -1)
    x = jnp.concatenate([x[:, :, :, :1], jnp.roll(x[:, :, :, 1:], 1, axis=4)], axis=3)
    return x.swapaxes(3, 4).reshape(*x.shape[:3], -1)


def ungrouped(latent: Field, groups: int) -> Blocks:
    x = latent.reshape(*latent.shape[:3], groups, 3, -1).swapaxes(3, 4)
    x = jnp.concatenate([x[:, :, :, :1], jnp.roll(x[:, :, :, 1:], -1, axis=4)], axis=3)
    return x.reshape(*x.shape[:4], -1)
