"""The transform of `licjax.shipped.photo`, with the top level as the first group of "coarse"."""

import jax.numpy as jnp

from licjax.entropy.sites import Field
from licjax.layers.blocks import Blocks, Planes
from licjax.layers.lapped import inverse_lapped, lapped
from licjax.models.model import Latents
from licjax.shipped.photo.transform import BLOCK, COARSE_BLOCK, grouped, to_blocks, ungrouped

GROUPS = {"coarse": 16, "fine": 21}


def to_latents(planes: Planes) -> dict[str, Field]:
    coefficients = lapped(planes, BLOCK)
    coarse = lapped(jnp.moveaxis(coefficients[..., 0], 3, 1), COARSE_BLOCK)
    return {
        "coarse": grouped(coarse, GROUPS["coarse"]),
        "fine": grouped(coefficients[..., 1:], GROUPS["fine"]),
    }


def dc_planes(coarse: Field) -> Planes:
    return inverse_lapped(ungrouped(coarse, GROUPS["coarse"]), COARSE_BLOCK)


def to_coefficients(latents: Latents) -> Blocks:
    """All 64 coefficients of each 8×8 block."""
    return to_blocks(dc_planes(latents["coarse"]), ungrouped(latents["fine"], GROUPS["fine"]))
