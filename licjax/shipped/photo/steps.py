"""The quantiser's step for each coefficient, relative to that of the level. Tuned for PSNR, all are equal.

For the eye, the logarithm of a step is a learned curve over frequency for each plane, plus a second curve
times a map. The encoder draws the map from the picture, and the file holds it: for each square of 32 pixels,
one whole number for the coarse coefficients, and one for the fine coefficients of each quarter.
"""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Num

from licjax.entropy import Field
from licjax.layers import Conv, Dense, depth_to_space, relu, times_power_of_two, unit
from licjax.layers.blocks import Blocks
from licjax.layers.lapped import by_frequency, multiply
from licjax.shipped.arithmetic import concatenate
from licjax.shipped.photo.transform import BLOCK, COARSE_BLOCK, GROUPS

MAP_CHANNELS = 5

_MAP_LIMIT = 2.4
_LOG_LIMITS = (-2.75, 2.0)
_FINEST = 4.5  # A step of the setting less this keeps the top latent of a white picture within 16 bits.
_KNOTS = np.array([0, 1, 2, 4, 8, 16, 28, 40])  # In half cycles for each 32 pixels.
_BANDS = ((1, 3), (3, 10), (10, 28))

Setting = Num[Array, "batch 2"]
"""Whether the tuning is for the eye, and how fine the level's step is, from about -2 to 2."""


class Curves(nn.Module):
    """The learned curves. They belong to the entropy model, which needs the coarse steps for the outline."""

    @nn.compact
    def __call__(self, name: str, maps: Field, setting: Setting) -> Field:
        """Returns the logarithms of the steps of "top" or "coarse", or of "fine" for each quarter square."""
        own = depth_to_space(maps[..., 1:], 2) if name == "fine" else maps[..., :1]
        own = jnp.zeros_like(own) if name == "top" else own
        rate = jnp.broadcast_to(setting[:, None, None, 1:], own.shape)
        knots = Dense(3 * len(_KNOTS), gain=0.0)(concatenate(own, rate))
        logs = multiply(_between_knots(name), knots)
        logs += log_factor(own)
        logs = jnp.clip(logs, *(np.array(limit * unit(logs), logs.dtype) for limit in _LOG_LIMITS))
        logs = jnp.maximum(logs, rate - np.array(_FINEST * unit(logs), logs.dtype))
        return jnp.where(setting[:, None, None, :1] > 0, logs, 0)


class Mapper(nn.Module):
    """Reads how bright, coloured and busy the picture is, but not its finest detail, which coding changes."""

    width: int = 32

    @nn.compact
    def __call__(self, blocks: Blocks, setting: Setting) -> Field:
        """Returns the maps, before rounding, from the coefficients in pixel levels."""
        dc, squares = blocks[..., 0], jnp.square(blocks)
        energies = [_pooled(squares[..., first:end].sum(axis=-1)) for first, end in _BANDS]
        means = _pooled(dc)
        spread = jnp.maximum(_pooled(jnp.square(dc)) - jnp.square(means), 0)
        activity = 0.3 * jnp.log(1 + concatenate(spread, *energies) / 200)
        rate = jnp.broadcast_to(setting[:, None, None, 1:], (*means.shape[:3], 1))
        x = relu(Dense(self.width)(concatenate(activity, means / 800, rate)))
        x = x + relu(Conv(self.width)(x))
        fine, wide = Dense(1, gain=0.1)(x), relu(Conv(self.width)(_pooled(x)))
        quarters = fine.reshape(len(x), wide.shape[1], 2, wide.shape[2], 2).swapaxes(2, 3)
        maps = concatenate(Dense(1, gain=0.1)(wide), quarters.reshape(*wide.shape[:3], 4))
        return _MAP_LIMIT * jnp.tanh(maps / _MAP_LIMIT) * setting[:, None, None, :1]


def log_factor(maps: Field) -> Field:
    """Returns what a map adds to the logarithm of every step, before the curves."""
    return times_power_of_two(maps, -2)


def on_blocks(quarters: Field) -> Field:
    """Repeats each position twice along both axes."""
    return jnp.repeat(jnp.repeat(quarters, 2, axis=1), 2, axis=2)


def with_rate_slope(
    exact: Float[Array, "*sites"], rounded: Float[Array, "*sites"], logs: Float[Array, "*sites"], bits: float
) -> tuple[Float[Array, "*sites"], Float[Array, "*sites"]]:
    """Returns the errors of rounding and a stand-in for the rate, with slopes in the steps' logarithms.

    An encoder that trades a squared error of one step for `bits` gains, from a step that is wider by a small
    factor, as much in rate as it loses in error. Coefficients far below their step take no part.
    """
    exact, error = lax.stop_gradient((exact, rounded - exact))
    widening = exact**2 / (exact**2 + 0.1) * (logs - lax.stop_gradient(logs))
    return error * (1 + widening), -2 * bits * error**2 * widening


def _pooled(x: Field) -> Field:
    return x.reshape(len(x), x.shape[1] // 2, 2, x.shape[2] // 2, 2, -1).mean(axis=(2, 4))


def _between_knots(name: str) -> Float[np.ndarray, "channels 3*knots"]:
    """Interpolates each plane's curve at the frequency of each channel of a latent."""
    size = BLOCK if name == "fine" else COARSE_BLOCK
    down, across = np.divmod(by_frequency(size), size)
    frequencies = np.sqrt(down**2 + across**2) * (COARSE_BLOCK if name == "fine" else 1)
    shares = np.clip((frequencies[:, None] - _KNOTS[None, :-1]) / np.diff(_KNOTS)[None], 0, 1)
    weights = -np.diff(np.pad(shares, [(0, 0), (1, 1)], constant_values=(1, 0)), axis=1)
    planes = np.kron(np.eye(3), weights).reshape(3, size * size, -1)
    if name == "top":
        return planes[:, 0]
    luma, *chroma = planes[:, 1:].reshape(3, GROUPS[name], -1, planes.shape[-1])
    grouped = np.concatenate([luma, *(np.roll(x, 1, axis=0) for x in chroma)], axis=1)
    return grouped.reshape(-1, planes.shape[-1])
