"""The entropy model: the top level on the diagonal scan, then the coarse and the fine one in passes."""

import functools

import flax.linen as nn
import jax.numpy as jnp

from licjax.entropy import ContextModel, Field, Schedule, Sites, Stream
from licjax.layers import Dense, depth_to_space, exp, gated, relu, times_power_of_two, unit
from licjax.shipped.arithmetic import (
    add,
    concatenate,
    each_gated,
    mean_normalised,
    neighbours,
    with_magnitudes,
)
from licjax.shipped.photo.dead_zone import DeadZone
from licjax.shipped.photo.passes import InPasses, Seen, Squares
from licjax.shipped.photo.steps import MAP_CHANNELS, Curves, Setting, log_factor, on_blocks
from licjax.shipped.photo.transform import GROUPS, dc_planes, slopes

_SIDES = [(0, -1), (-1, 0), (0, 1), (1, 0)]
# (down, right, group): left, above, above left and above right; and the four groups before it here.
_TAPS, _EARLIER = [(0, -1, 0), (-1, 0, 0), (-1, -1, 0), (-1, 1, 0)], [(0, 0, -x) for x in range(1, 5)]
_MESSAGE = 14
_NARROW = 64  # A wider layer's inputs would be held to less than ±16.


class Priors(nn.Module):
    width: int

    def setup(self) -> None:
        self.curves, self.top = Curves(), TopContext()
        self.coarse, self.fine = Level(self.width * 3 // 4, "coarse"), Level(self.width, "fine")

    def __call__(self, stream: Stream, setting: Setting) -> None:
        shape = stream.shape("top")
        ones = jnp.full(shape, unit(setting), setting.dtype)
        top = stream.code_in_context("top", self.top, ones, _everywhere(setting, ones))
        maps, means = top[..., :MAP_CHANNELS], top[..., MAP_CHANNELS:]
        means = gated(exp(self.curves("top", maps, setting)), means)
        outline = times_power_of_two(slopes(jnp.moveaxis(means, 3, 1)), -3)
        coarse = self.coarse(stream, outline, maps[..., :1], maps[..., 1:], setting)

        dc = dc_planes(means, gated(exp(self.curves("coarse", maps, setting)), coarse))
        own, wide = on_blocks(depth_to_space(maps[..., 1:], 2)), on_blocks(on_blocks(maps[..., :1]))
        self.fine(stream, times_power_of_two(slopes(dc), -1), own, wide, setting)


class TopContext(ContextModel):
    """Predicts each channel as the mean of its neighbours to the left and above, plus a correction."""

    schedule = Schedule(col=1, row=2, group=1, groups=MAP_CHANNELS + 3)

    @nn.compact
    def __call__(self, sites: Sites, latent: Field, ones: Field, setting: Field) -> DeadZone:
        taps, exists = sites.nearby(latent, _TAPS + _EARLIER), sites.nearby(ones, _TAPS)
        left, above, corner, ahead = jnp.split(taps[..., :4], 4, axis=-1)
        left = jnp.where(exists[..., :1] > 0, left, above)
        above = jnp.where(exists[..., 1:2] > 0, above, left)
        middle = times_power_of_two(left + above, -1)
        differences = concatenate(left - above, middle - corner, ahead - above) * (exists[..., 1:] > 0)
        features = with_magnitudes(concatenate(times_power_of_two(differences, -1), middle, taps[..., 4:]))
        hidden = relu(Dense(32, grouped=True)(concatenate(features, exists, sites.at(setting))))
        outputs = Dense(5, grouped=True, gain=0.05)(hidden)
        change = gated(outputs[..., 2:], differences).sum(axis=-1, keepdims=True)
        return DeadZone(middle + outputs[..., 1:2] + times_power_of_two(change, -1), 2 * outputs[..., :1])


class Level(nn.Module):
    """Codes "coarse" or "fine", from the slopes of the level above, its own map, and the other's."""

    width: int
    latent: str

    @nn.compact
    def __call__(self, stream: Stream, outline: Field, own: Field, other: Field, setting: Setting) -> Field:
        outline = gated(exp(-log_factor(own)), outline)
        ones = jnp.full_like(own, unit(own))
        maps = times_power_of_two(concatenate(own, other, neighbours(own, _SIDES) - own), -1)
        side = concatenate(with_magnitudes(outline), maps, edges(ones), _everywhere(setting, own))
        dense = functools.partial(Dense, small_inputs=self.width <= _NARROW)
        start = dense(self.width)(relu(dense(self.width)(side)))
        linear = Dense(stream.shape(self.latent)[3], gain=0.0)(times_power_of_two(outline, -1))
        passes = InPasses(Cell(), GROUPS[self.latent], _MESSAGE)
        return stream.code_in_context(self.latent, passes, start, linear)


class Cell(nn.Module):
    @nn.compact
    def __call__(self, state: Squares, seen: Seen, linear: Squares) -> tuple[Squares, Squares, DeadZone]:
        width, share = state.shape[-1], linear.shape[-1]
        dense = functools.partial(Dense, small_inputs=width <= _NARROW)
        state += dense(width, gain=0.5, name="seen")(seen.features)
        level = mean_normalised(state)
        gate = jnp.clip(dense(width, name="gate")(level), -unit(level), unit(level))
        (hidden,) = each_gated([gate], [relu(dense(width, gain=0.8, name="hidden")(level))])
        state += dense(width, gain=0.2, name="update")(hidden)
        outputs = dense(5 * share + _MESSAGE, gain=0.05, name="output")(mean_normalised(state))
        log_scale, *gates, message = jnp.split(outputs, [share * x for x in range(1, 6)], axis=-1)
        log_scale = jnp.minimum(log_scale - unit(log_scale), 6 * unit(log_scale))
        luma = jnp.concatenate([seen.own[..., : share // 3]] * 3, axis=-1)
        own, *others = each_gated(gates, (exp(log_scale), seen.beside, seen.above_and_below, luma))
        mean = add([linear, own, times_power_of_two(add(others), -2)])
        return state, jnp.clip(message, -4 * unit(message), 4 * unit(message)), DeadZone(mean, log_scale)


def edges(ones: Field) -> Field:
    """Marks the sides of each position on which the picture ends, since zeros there are not data."""
    return unit(ones) - neighbours(ones, _SIDES)


def _everywhere(setting: Setting, like: Field) -> Field:
    return jnp.broadcast_to(setting[:, None, None], (*like.shape[:3], setting.shape[1]))
