"""The training crops that a start is fitted to."""

import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from licjax.models.model import Params

_STEP_SQUARED = 26  # Times 1/λ, in pixel levels: where rounding a transform has the slope of bpp + λ·MSE.


class Trunk(NamedTuple):
    """A trained g_a and g_s to start from. Their pixels are centred on 0, in units of the sample's step."""

    analysis: Params
    synthesis: Params
    spread: Float[np.ndarray, "latent"]
    """The root mean square of each latent channel, which falls from the first to the last."""


class Sample(NamedTuple):
    """Training crops, with the quantiser's step that suits the loss."""

    images: Float[np.ndarray, "batch height width 3"]
    """Training crops, in [0, 1]."""
    step: float
    """The step, on that scale, at which rounding an orthonormal transform suits the loss."""
    trunk: Trunk | None = None

    @classmethod
    def of(cls, images: Float[np.ndarray, "batch height width 3"], distortion_weight: float) -> Self:
        """For the loss bpp + λ·MSE."""
        return cls(images, math.sqrt(_STEP_SQUARED / distortion_weight) / 255)
