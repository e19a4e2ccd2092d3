"""Computes the error behind SSIMULACRA2 with gradients, for the perceptual tuning to minimise."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from licjax.compilation.compiler import barrier
from licjax.layers.blocks import Planes, mirror
from licjax.models import Images
from licjax.shipped.arithmetic import add
from licjax.ssimulacra2 import C2, CONES, DARK, WEIGHTS

_WINDOW = np.exp(-0.5 * np.square(np.arange(-3, 4) / 1.5))
_WINDOW /= _WINDOW.sum()
_SCALES = 5


def visible_error(originals: Images, copies: Images) -> Float[Array, "batch"]:
    """Returns each copy's error: about 0.9 at a score of 85, 2.7 at 70 and 6.2 at 50."""
    lights, total = [_light(jnp.moveaxis(x, 3, 1)) for x in (originals, copies)], jnp.zeros(len(copies))
    for scale in range(_SCALES):
        planes = np.flatnonzero(WEIGHTS[:, scale].any(axis=1))
        maps = _maps(*(_xyb(x, planes) for x in lights))
        for index, x in enumerate(maps):
            for power, column in ((1, index), (4, 3 + index)):
                weights = WEIGHTS[planes, scale, column]
                if weights.any():
                    mean = barrier(x**power).mean(axis=(2, 3))
                    total += (mean + 1e-4**power) ** (1 / power) @ weights
        lights = [_halved(x) for x in lights]
    return total


def _light(x: Planes) -> Planes:
    """Undoes sRGB's curve."""
    x = barrier(jnp.maximum(x, -0.02))
    return barrier(jnp.where(x <= 0.04045, x / 12.92, jnp.exp(2.4 * jnp.log((x + 0.055) / 1.055))))


def _xyb(light: Planes, planes: np.ndarray) -> Planes:
    cones = (sum(x * light[:, i] for i, x in enumerate(row)) + DARK for row in CONES)
    long, medium, short = (barrier(jnp.exp(jnp.log(cone) / 3)) for cone in cones)
    middle = (long + medium) / 2
    return barrier(jnp.stack([(7 * (long - medium), middle, short - middle)[x] for x in planes], axis=1))


def _maps(a: Planes, b: Planes) -> list[Planes]:
    """Maps what SSIM finds lost, the edges that were added, and the edges that were blurred."""
    difference = a - b
    mean_a, mean_difference = _blur(a), _blur(difference)
    mean_b = mean_a - mean_difference
    error = _blur(difference**2) - mean_difference**2
    spread = jnp.maximum(_blur((a + b) ** 2) - (mean_a + mean_b) ** 2, 0) + error + 2 * C2
    lost = 1 - (1 - mean_difference**2) * (1 - 2 * error / spread)
    added = (jnp.abs(b - mean_b) - jnp.abs(a - mean_a)) / (1 + jnp.abs(a - mean_a))
    return [jnp.maximum(x, 0) for x in (barrier(lost), barrier(added), -barrier(added))]


def _blur(x: Planes) -> Planes:
    (height, width), reach = x.shape[2:], min(len(_WINDOW) // 2, *x.shape[2:])
    window = _WINDOW[len(_WINDOW) // 2 - reach :][: 2 * reach + 1]
    taps = list(enumerate((window / window.sum()).tolist()))
    x = barrier(mirror(barrier(x), (reach, reach), (reach, reach)))
    x = add((weight * x[:, :, at : at + height] for at, weight in taps))
    return add((weight * x[..., at : at + width] for at, weight in taps))


def _halved(x: Planes) -> Planes:
    return barrier(x.reshape(*x.shape[:2], x.shape[2] // 2, 2, x.shape[3] // 2, 2).mean(axis=(3, 5)))
