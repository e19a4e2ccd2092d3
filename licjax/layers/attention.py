"""Attention within windows and by distance, in floats or in fixed point."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Num

from licjax.compilation.compiler import barrier
from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.layers.activations import bounded, softmax_weights
from licjax.layers.canvas import clear_margin
from licjax.layers.linear import Dense

_Heads = Num[Array, "windows positions heads depth"]

_REACH, _DROPPED_BITS = 16, 3  # Of queries and keys, so that the products of 256 channels fit int32.
_SHARE_BITS = 12


class WindowAttention(nn.Module):
    """Self-attention within square windows of a feature map, with a bias for each relative position.

    This is the attention of the Swin Transformer (Liu et al. 2021). Queries and keys are held within ±16.
    In the transforms, a window must cover a divisor of the model's `stride`, so that tiles cut alike.

    Example:
        ```python
        x = x + WindowAttention(heads=4, window=4)(LayerNorm()(x))
        x = x + WindowAttention(heads=4, window=4, shift=2)(LayerNorm()(x))
        ```
    """

    heads: int
    window: int
    shift: int = 0
    """How far above and to the left of the map the first window begins."""

    @nn.compact
    def __call__(
        self, x: Num[Array, "batch height width channels"]
    ) -> Num[Array, "batch height width channels"]:
        (batch, height, width, channels), side, first = x.shape, self.window, self.shift % self.window
        if channels % self.heads or channels > 256 * self.heads:
            raise LicjaxError(f"{self.heads} heads cannot share {channels} channels; give each up to 256")
        down, across = (-(-(length + first) // side) for length in (height, width))

        def in_windows(x: Array) -> Array:
            x = jnp.pad(
                x,
                [
                    (0, 0),
                    (first, down * side - height - first),
                    (first, across * side - width - first),
                    (0, 0),
                ],
            )
            return (
                x.reshape(batch, down, side, across, side, -1)
                .swapaxes(2, 3)
                .reshape(-1, side**2, x.shape[-1])
            )

        found = in_windows(Dense(3 * channels, name="inputs")(x))
        queries, keys, values = jnp.split(found.reshape(*found.shape[:2], self.heads, -1), 3, axis=-1)
        places = np.arange(side**2) // side * (2 * side - 1) + np.arange(side**2) % side
        bias = fixed.parameter(self, "position", nn.initializers.zeros, (1, self.heads, (2 * side - 1) ** 2))
        logits = _similarity(queries, keys) + bias[..., places[:, None] - places[None] + places[-1]]
        on_image = in_windows(clear_margin(jnp.ones((batch, height, width, 1), jnp.int32))) > 0
        mixed = _mixed(jnp.where(on_image[:, None, None, :, 0], logits, -(1 << 29)), values)
        mixed = mixed.reshape(batch, down, across, side, side, channels).swapaxes(2, 3)
        mixed = mixed.reshape(batch, down * side, across * side, channels)
        return Dense(channels, name="outputs")(mixed[:, first : first + height, first : first + width])


def _similarity(queries: _Heads, keys: _Heads) -> Num[Array, "windows heads positions positions"]:
    """Returns q·k / √depth."""
    unit = 1 << fixed.FRACTION_BITS - 2 * _DROPPED_BITS
    divisor = round(unit * queries.shape[-1] ** 0.5)
    if not fixed.is_fixed(queries):
        held = (bounded(x, -_REACH, _REACH) for x in (queries, keys))
        return jnp.einsum("wqhd,wkhd->whqk", *held) * (unit / divisor)
    limit = _REACH * fixed.ONE
    coarse = (fixed.round_shift(jnp.clip(x, -limit, limit), _DROPPED_BITS) for x in (queries, keys))
    return fixed.divide(jnp.einsum("wqhd,wkhd->whqk", *coarse), divisor)


def _mixed(logits: Num[Array, "windows heads positions positions"], values: _Heads) -> _Heads:
    if not fixed.is_fixed(values):
        return jnp.einsum("whqk,wkhd->wqhd", jax.nn.softmax(logits), values)
    weights = softmax_weights(logits - logits.max(axis=-1, keepdims=True), 15)
    shares = fixed.divide(weights << _SHARE_BITS, weights.sum(axis=-1, keepdims=True))
    held = jnp.clip(values, -255 * fixed.ONE, 255 * fixed.ONE)
    return fixed.round_shift(jnp.einsum("whqk,wkhd->wqhd", shares, held), _SHARE_BITS)


def attend(
    distance: Num[Array, "lanes channels candidates"],
    values: Num[Array, "1 channels candidates"],
    visible: Bool[Array, "lanes channels candidates"],
) -> tuple[Num[Array, "lanes channels"], Num[Array, "lanes channels"]]:
    """Returns Σ s·value and Σ s·distance, for s = softmax(-distance). Values are whole numbers below 16."""
    if not fixed.is_fixed(distance):
        share = jax.nn.softmax(jnp.where(visible, -distance, -1e9))
        return (share * values).sum(axis=-1), (share * distance).sum(axis=-1)
    distance = barrier(jnp.where(visible, distance, 1 << 28))
    least = distance.min(axis=-1)
    further = jnp.minimum(distance - least[..., None], 15 * fixed.ONE)
    weights = barrier(softmax_weights(-further, 15))
    total = weights.sum(axis=-1)
    spread = fixed.round_shift(weights * further, fixed.FRACTION_BITS).sum(axis=-1)
    return _ratio((weights * values).sum(axis=-1), total), least + _ratio(spread, total)


def _ratio(numerator: Int[Array, "..."], denominator: Int[Array, "..."]) -> Int[Array, "..."]:
    """Divides into fixed point, for a quotient below 16 and a denominator of at least 2**15."""
    spare = 16 - lax.clz(denominator)
    return lax.div(numerator >> spare << fixed.FRACTION_BITS, denominator >> spare)
