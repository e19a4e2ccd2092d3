"""The shipped lossless model: a network that weighs a pixel's neighbours and what the picture has taught.

One state passes through green, red and blue. Each colour adds its own evidence, and reads out a forecast.
A grey picture is green alone. `adaptive/` has what adapts.
"""

import dataclasses

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, Num

from licjax.codec.payload import PayloadCoder
from licjax.codec.sample_coder import OwnCoding
from licjax.codec.transforms import Transforms
from licjax.entropy import Stream
from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.layers import Quantise, Quantised, exp, gated, relu, times_power_of_two, unit
from licjax.models.capabilities import LosslessCoding, OneCanvas
from licjax.models.model import Images, Latents
from licjax.shipped.arithmetic import add, compand, concatenate_rows, once
from licjax.shipped.lossless.across import Across
from licjax.shipped.lossless.adaptive.evidence import CANDIDATES, UNIT_BITS, Colour, Pixels
from licjax.shipped.lossless.adaptive.forecast import TIERS, Forecast
from licjax.shipped.lossless.adaptive.memory import MAX_LANES, TABLE_BITS, TALLIES
from licjax.shipped.lossless.adaptive.scan import Adaptive
from licjax.shipped.lossless.coding import ORDER, AdaptiveCoder, SamplesAsLatent, code_adaptively

_COMPONENTS = 3
_GATED = 8  # How many neighbours enter the mean with a weight that the network chooses.
_FILTERS = 7  # The same, of learned filters over all neighbours.
_REACH = 15  # The most that a hidden layer reads.

Rows = Num[Array, "features lanes"]


class Block(nn.Module):
    @nn.compact
    def __call__(self, state: Rows) -> Rows:
        gate, hidden = jnp.split(Across(2 * len(state), gain=0.7)(_held(state)), 2)
        hidden = times_power_of_two(gated(gate, relu(hidden)), -1)
        return once(state + Across(len(state), gain=0.3)(_held(hidden)))


class Predictor(Adaptive):
    width: int
    depth: int

    @nn.compact
    def __call__(self, pixels: Pixels) -> None:
        differences, errors, flags = map(self._real, pixels.around)
        near, missed = (once(compand(x.reshape(-1, x.shape[-1]))) for x in (differences, errors))
        state = Across(self.width)(
            concatenate_rows(near, jnp.abs(near[:18]), missed[:12], jnp.abs(missed), compand(flags))
        )
        for _ in range(self.depth):
            state = Block()(state)

        zero, raw = jnp.zeros_like(state[:1]), differences.reshape(-1, state.shape[1])
        first, surprises, earlier = zero, [zero] * 4, [zero] * 2
        for index in range(pixels.colours):
            colour = pixels.colour(index)
            filtered = self._real(colour.filtered)
            own = differences[:_GATED, index] + (first - filtered)
            linear = times_power_of_two(Across(1 + _FILTERS, gain=0.3)(_small(raw, *earlier)), 2)
            green = first, differences[:2, 0] * (index > 0)
            terms = concatenate_rows(own, errors[:4, index], linear, filtered - first, *green, *surprises)
            state += Across(self.width, gain=0.7)(self._features(colour, terms))
            state = Block()(state)
            mean, forecast = self._forecast(state, filtered + linear[:1], terms)
            value = self._real(pixels.code(index, forecast))
            first, surprises = first if index else value, [value - mean, value - filtered, *surprises[:2]]
            earlier = [value - first if index else value, earlier[0]]

    def _features(self, colour: Colour, terms: Rows) -> Rows:
        candidates = colour.candidates
        votes = jnp.where(
            candidates >= 0, add((candidates == x[None]).astype(jnp.int32) for x in candidates), 0
        )
        signed = once(compand(terms))
        others = concatenate_rows(votes << UNIT_BITS - 1, colour.distances, colour.trust)
        return concatenate_rows(signed[2:], jnp.abs(signed[_GATED + 4 :]), compand(self._real(others)))

    def _forecast(self, state: Rows, filtered: Rows, terms: Rows) -> tuple[Rows, Forecast]:
        sizes = [len(terms), *[_COMPONENTS] * 3, CANDIDATES, TIERS * 2 * TALLIES]
        outputs = Across(sum(sizes), gain=0.05)(_held(state))
        gates, shifts, log_scales, logits, spikes, weights = jnp.split(outputs, np.cumsum(sizes)[:-1])
        mean = once(filtered + times_power_of_two(gated(gates, terms).sum(axis=0, keepdims=True), -2))
        scales = once(exp(log_scales + np.arange(-1, _COMPONENTS - 1, dtype=np.int32)[:, None] * unit(state)))
        weights = times_power_of_two(weights, -1).reshape(TIERS, 2, TALLIES, -1)
        return mean, once(
            Forecast(mean + gated(shifts, scales), scales, logits, 2 * spikes - 4 * unit(state), weights)
        )

    def _real(self, x: Int32[Array, "*shape"]) -> Num[Array, "*shape"]:
        return (
            x << fixed.FRACTION_BITS - UNIT_BITS if fixed.INTEGERS in self.variables else x / 2.0**UNIT_BITS
        )


class Priors(nn.Module):
    bits: int
    table_bits: int
    width: int
    depth: int

    def setup(self) -> None:
        self.predictor = Predictor(self.bits, self.table_bits, self.width, self.depth)

    def __call__(self, stream: Stream) -> None:
        code_adaptively(stream, "samples", self.predictor)


class Lossless2(LosslessCoding, OneCanvas, OwnCoding):
    """The model behind `--lossless`. It learns from the picture that it codes, of 8 or 16 bits."""

    width: int = 64
    """At most 64, so that its products are exact in float32."""
    depth: int = 2
    table_bits: int = dataclasses.field(default=TABLE_BITS, metadata={"least": 8})
    """The size of its hash tables, at most 24. With 21 they take 30 MB."""
    entropy_tile: int | None = dataclasses.field(default=512, kw_only=True)
    bits: int = dataclasses.field(default=8, metadata={"setting": False})

    def __post_init__(self) -> None:
        if self.width > 64 or self.table_bits > 24 or (self.entropy_tile or self.tile) > 3 * MAX_LANES:
            raise LicjaxError(
                "Lossless2 cannot have these sizes; give a width of at most 64, table_bits of at most 24, "
                f"and an entropy_tile of at most {3 * MAX_LANES}"
            )
        super().__post_init__()

    def setup(self) -> None:
        self.entropy_model = Priors(self.bits, self.table_bits, self.width, self.depth)

    @nn.nowrap
    def coding_classes(self) -> tuple[type[Transforms], type[PayloadCoder]]:
        # A subclass may have transforms of its own.
        return SamplesAsLatent if type(self) is Lossless2 else Transforms, AdaptiveCoder

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        samples = jnp.round((2**self.bits - 1) * images) - 2 ** (self.bits - 1)
        return {"samples": Quantised.exactly(samples[..., ORDER[: 1 if self.grey else 3]])}

    def synthesise(self, latents: Latents) -> Images:
        samples = latents["samples"][..., [0, 0, 0] if self.grey else ORDER]
        return (samples + 2 ** (self.bits - 1)) / (2**self.bits - 1)


def _small(*parts: Rows) -> Rows:
    """Differences of whole levels stay exact, and come within what a layer reads."""
    return jnp.clip(
        times_power_of_two(concatenate_rows(*parts), -4), -13 * unit(parts[0]), 13 * unit(parts[0])
    )


def _held(x: Rows) -> Rows:
    high = _REACH * unit(x)
    return jnp.where(jnp.abs(x) < high, x, jnp.sign(x) * high)  # Its gradient is cheaper than that of a clip.
