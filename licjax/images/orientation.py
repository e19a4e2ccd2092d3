"""Applying an orientation, which is numbered as in EXIF."""

import dataclasses

import numpy as np
from jaxtyping import UInt8

from licjax.images.picture import Picture

# The steps along the stored rows and columns. Orientations above 4 then swap the two axes.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 5: (1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}


def upright_size(height: int, width: int, orientation: int) -> tuple[int, int]:
    return (width, height) if orientation > 4 else (height, width)


def turn_upright(picture: Picture, orientation: int) -> Picture:
    if orientation == 1:
        return picture
    alpha = None if picture.alpha is None else _turn(picture.alpha[..., None], orientation)[..., 0]
    stored = picture.stored and picture.stored._replace(samples=_turn(picture.stored.samples, orientation))
    return dataclasses.replace(picture, pixels=_turn(picture.pixels, orientation), alpha=alpha, stored=stored)


def _turn(
    samples: UInt8[np.ndarray, "height width bands"], orientation: int
) -> UInt8[np.ndarray, "h w bands"]:
    down, across = _STEPS[orientation]
    samples = samples[::down, ::across]
    return np.ascontiguousarray(samples.swapaxes(0, 1) if orientation > 4 else samples)
