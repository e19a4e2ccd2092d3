"""The model of `lossless1`: a mixture of logistics for each sample, predicted from its neighbours.

Green is coded first, then red and blue. Each later colour is predicted as a difference from green, and sees
the earlier colours on all sides. A grey picture is green alone. Latents are the samples plus 1, so that 0
marks what lies outside the picture.
"""

import dataclasses
import itertools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from licjax.entropy import ContextModel, Features, Field, Logistic, Mixture, Schedule, Sites, Stream
from licjax.layers import Dense, Quantise, Quantised, exp, gated, relu, times_power_of_two, unit
from licjax.models import Images, Latents, LosslessCoding
from licjax.shipped.arithmetic import concatenate, with_magnitudes

_COLOURS = {"green": 1, "red": 0, "blue": 2}
_SCHEDULE = Schedule(col=1, row=3)
_BY_DISTANCE = sorted(itertools.product(range(-4, 5), range(-4, 5)), key=lambda tap: np.dot(tap, tap))
_DECODED = [tap for tap in _BY_DISTANCE if tap < (0, 0) and _SCHEDULE.step(*tap) < 0][:24]
_AROUND = _BY_DISTANCE[1:13]
_GATED = 6  # How many of each kind of neighbour enter the mean with a weight that the network chooses.
_COMPONENTS = 3


class SampleContext(ContextModel):
    width: int
    depth: int

    schedule = _SCHEDULE

    @nn.compact
    def __call__(self, sites: Sites, plane: Field, *earlier: Field) -> Mixture:
        one, near = unit(plane), sites.around(plane, _DECODED)[..., 0]
        exists = near > 0
        green = sites.at(earlier[0]) if earlier else jnp.full_like(near[..., :1], 128 * one)
        near -= sites.around(earlier[0], _DECODED)[..., 0] if earlier else green
        above, left = near[..., :1], near[..., 1:2]
        base = jnp.where(exists[..., 1:2], left, jnp.where(exists[..., :1], above, 0))
        base = jnp.where(exists[..., :1], times_power_of_two(base + above, -1), base)
        slopes = [jnp.where(exists, near - base, 0)]
        for index, other in enumerate(earlier):
            around = sites.around(other, _AROUND)[..., 0]
            slope = jnp.where(around > 0, around - sites.at(other), 0)
            slopes.append(slope - slopes[1] if index else slope)

        raw = concatenate(*slopes)
        filters = Dense(self.width // 4, gain=0.5, name="filters")(raw)
        linear = times_power_of_two(Dense(1, gain=0.0, name="linear")(raw), -1)
        texture = with_magnitudes(jnp.concatenate([raw, filters, linear], axis=-1))
        level = times_power_of_two(green + base - 128 * one, -6)
        edges = (one * ~exists[..., :4]).astype(raw.dtype)
        x = Dense(self.width)(jnp.concatenate([texture, level, edges], axis=-1))
        for _ in range(self.depth):
            x += Dense(self.width, gain=0.5)(relu(Dense(self.width)(relu(x))))

        taps = jnp.concatenate([slope[..., :_GATED] for slope in slopes], axis=-1)
        outputs = Dense(taps.shape[-1] + 3 * _COMPONENTS, gain=0.05, name="output")(relu(x))
        chosen = gated(outputs[..., 3 * _COMPONENTS :], taps).sum(axis=-1, keepdims=True)
        return _mixture(green + base + linear + times_power_of_two(chosen, -2), outputs)


def _mixture(mean: Features, outputs: Features) -> Mixture:
    """Gives each component a logit, a scale, and a shift of the mean in units of that scale."""
    columns = jnp.split(outputs[..., : 3 * _COMPONENTS], 3 * _COMPONENTS, axis=-1)
    scales = [exp(x + (index - 1) * unit(x)) for index, x in enumerate(columns[1::3])]
    components = [
        Logistic(mean + gated(shift, scale), scale)
        for shift, scale in zip(columns[2::3], scales, strict=True)
    ]
    return Mixture(components, columns[::3], bounds=(1, 257))


class ColourPriors(nn.Module):
    colours: tuple[str, ...]
    width: int
    depth: int
    sampled_positions: int | None

    @nn.compact
    def __call__(self, stream: Stream) -> None:
        planes: list[Field] = []
        for name in self.colours:
            context = SampleContext(self.width, self.depth, name=name)
            planes.append(stream.code_in_context(name, context, *planes, samples=self.sampled_positions))


class Lossless(LosslessCoding):
    """The model of the weights `lossless1`, which `Lossless2` replaces."""

    context_width: int = 48
    context_depth: int = 2
    sampled_positions: int | None = 128
    """At how many positions of a crop training counts the bits. None takes them all."""
    entropy_tile: int | None = dataclasses.field(default=512, kw_only=True)

    def setup(self) -> None:
        self.colours = tuple(_COLOURS)[: 1 if self.grey else 3]
        self.entropy_model = ColourPriors(
            self.colours, self.context_width, self.context_depth, self.sampled_positions
        )

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        samples = jnp.round(255 * images) + 1
        return {name: Quantised.exactly(samples[..., _COLOURS[name], None]) for name in self.colours}

    def synthesise(self, latents: Latents) -> Images:
        planes = [latents.get(name, latents["green"]) for name in sorted(_COLOURS, key=_COLOURS.__getitem__)]
        return (jnp.concatenate(planes, axis=-1) - 1) / 255
