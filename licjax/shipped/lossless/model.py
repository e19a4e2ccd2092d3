"""The shipped lossless model: a network that weighs a pixel's neighbours and what the picture has taught.

One state passes through green, red and blue. Each colour adds its own evidence, and reads out a forecast.
A grey picture is green alone.
"""

import dataclasses
import math

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, Num

from licjax.codec.layout import Layout
from licjax.codec.sample_coder import OwnCoding, SampleCoder
from licjax.codec.transforms import Transforms
from licjax.coder import Coder
from licjax.compilation.compiler import barrier
from licjax.entropy import Stream
from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.layers import Quantise, Quantised, exp, gated, relu, times_power_of_two, unit
from licjax.layers.linear import Linear, uniform
from licjax.models import Images, Latents, LosslessCoding, OneCanvas, Params
from licjax.ops.matrices import matmul
from licjax.shipped.arithmetic import add, compand, concatenate_rows
from licjax.shipped.lossless.coding import ORDER, AdaptiveCoder, SamplesAsLatent, code_adaptively
from licjax.shipped.lossless.evidence import CANDIDATES, UNIT_BITS, Colour, PixelLanes
from licjax.shipped.lossless.forecast import TIERS, Forecast
from licjax.shipped.lossless.memory import MAX_LANES, TABLE_BITS, TALLIES
from licjax.shipped.lossless.scan import Adaptive

_COMPONENTS = 3
_GATED = 8  # How many neighbours enter the mean with a weight that the network chooses.
_FILTERS = 7  # The same, of learned filters over all neighbours.
_REACH = 15  # The most that a hidden layer reads.

Rows = Num[Array, "features lanes"]


class Across(Linear):
    """Does what `Dense` does with `small_inputs`, with features first, so that lanes fill a CPU's vectors."""

    @nn.compact
    def __call__(self, x: Num[Array, "inputs lanes"]) -> Num[Array, "features lanes"]:
        if fixed.is_fixed(x):
            stored: fixed.IntegerWeights = self.get_variable(fixed.INTEGERS, "weights")
            weights = fixed.IntegerWeights(stored.kernel.T, *(part[:, None] for part in stored[1:]))
            return fixed.linear(weights, x[None], _from_the_left, small_inputs=True)[0]
        limit = self.gain * math.sqrt(3 / len(x))
        kernel = self.param("kernel", lambda key: limit * uniform(key, (len(x), self.features)))
        return kernel.T @ x + self.param("bias", nn.initializers.zeros, (self.features,))[:, None]


class Block(nn.Module):
    @nn.compact
    def __call__(self, state: Rows) -> Rows:
        gate, hidden = jnp.split(Across(2 * len(state), gain=0.7)(_held(state)), 2)
        hidden = times_power_of_two(gated(gate, relu(hidden)), -1)
        return barrier(state + Across(len(state), gain=0.3)(_held(hidden)))


class Predictor(Adaptive):
    width: int
    depth: int

    @nn.compact
    def __call__(self, pixels: PixelLanes) -> None:
        differences, errors, flags = map(self._real, pixels.around)
        near, missed = (barrier(compand(x.reshape(-1, x.shape[-1]))) for x in (differences, errors))
        inputs = concatenate_rows(near, jnp.abs(near[:18]), missed[:12], jnp.abs(missed), compand(flags))
        state = Across(self.width)(inputs)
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
        votes = add((candidates == x[None]).astype(jnp.int32) for x in candidates)
        votes = jnp.where(candidates >= 0, votes, 0)
        signed = barrier(compand(terms))
        others = concatenate_rows(votes << UNIT_BITS - 1, colour.distances, colour.trust)
        return concatenate_rows(signed[2:], jnp.abs(signed[_GATED + 4 :]), compand(self._real(others)))

    def _forecast(self, state: Rows, filtered: Rows, terms: Rows) -> tuple[Rows, Forecast]:
        sizes = [len(terms), *[_COMPONENTS] * 3, CANDIDATES, TIERS * 2 * TALLIES]
        outputs = Across(sum(sizes), gain=0.05)(_held(state))
        gates, shifts, log_scales, logits, spikes, weights = jnp.split(outputs, np.cumsum(sizes)[:-1])
        mean = barrier(filtered + times_power_of_two(gated(gates, terms).sum(axis=0, keepdims=True), -2))
        offsets = np.arange(-1, _COMPONENTS - 1, dtype=np.int32)[:, None] * unit(state)
        scales = barrier(exp(log_scales + offsets))
        weights = times_power_of_two(weights, -1).reshape(TIERS, 2, TALLIES, -1)
        means, spikes = mean + gated(shifts, scales), 2 * spikes - 4 * unit(state)
        return mean, barrier(Forecast(means, scales, logits, spikes, weights))

    def _real(self, x: Int32[Array, "*shape"]) -> Num[Array, "*shape"]:
        is_coding = fixed.INTEGERS in self.variables
        return x << fixed.FRACTION_BITS - UNIT_BITS if is_coding else x / 2.0**UNIT_BITS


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
    def sample_coder(self, params: Params, layout: Layout, coder: Coder) -> SampleCoder:
        kind = SamplesAsLatent if type(self) is Lossless2 else Transforms  # A subclass may have its own.
        return SampleCoder(kind(self, params, layout), AdaptiveCoder(self, params, layout, coder))

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        samples = jnp.round((2**self.bits - 1) * images) - 2 ** (self.bits - 1)
        return {"samples": Quantised.exactly(samples[..., ORDER[: 1 if self.grey else 3]])}

    def synthesise(self, latents: Latents) -> Images:
        samples = latents["samples"][..., [0, 0, 0] if self.grey else ORDER]
        return (samples + 2 ** (self.bits - 1)) / (2**self.bits - 1)


def _small(*parts: Rows) -> Rows:
    """Scales differences to within what a layer reads. Those of whole levels stay exact."""
    x = times_power_of_two(concatenate_rows(*parts), -4)
    return jnp.clip(x, -13 * unit(x), 13 * unit(x))


def _held(x: Rows) -> Rows:
    high = _REACH * unit(x)
    return jnp.where(jnp.abs(x) < high, x, jnp.sign(x) * high)  # Its gradient is cheaper than that of a clip.


def _from_the_left(x: Num[Array, "batch inputs lanes"], kernel: Num[Array, "outputs inputs"]) -> Array:
    return jnp.stack([matmul(kernel, member) for member in x])
