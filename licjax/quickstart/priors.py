"""Starting an entropy model at the latents' own spread, which differs a hundredfold between channels."""

import numpy as np
from jaxtyping import Float

from licjax.models.model import Params
from licjax.quickstart.block_transform import Spread

_LEAST_SCALE = 0.2


def read_evenly(layer: Params, spread: Spread) -> None:
    """Keeps the strong channels among a layer's first inputs from drowning the others."""
    layer["kernel"][..., : len(spread), :] /= np.maximum(spread, 1)[:, None]


def predict(layer: Params, *values: Float[np.ndarray, "_"]) -> None:
    """Makes a last layer give these values, side by side, almost whatever it reads."""
    layer["kernel"] *= 0.1
    layer["bias"][...] = np.concatenate(values, axis=-1)


def scales(spread: Spread) -> Spread:
    return np.maximum(spread, _LEAST_SCALE)
