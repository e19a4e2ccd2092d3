"""How much arithmetic a model does, and how fast this machine could do it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp

from benchmarks.timing import measure
from licjax.codec.layout import find_layout
from licjax.codec.rate import levels_of, tuning_of
from licjax.entropy.stream import Estimator
from licjax.layers import Quantised
from licjax.layers.quantisers import quantise
from licjax.models.capabilities import at_level, for_tuning, initial_params
from licjax.models.model import Model
from licjax.ops.cpu_convolution import plain
from licjax.shipped.lossless.coding import code_adaptively
from licjax.shipped.lossless.evidence import NUMBERS, KnownPixels
from licjax.shipped.lossless.history import SCHEDULE


class Work(NamedTuple):
    """Multiply-accumulates for each pixel, of the float model with direct convolutions: masked taps count."""

    parameters: int
    analysis: float
    entropy: float
    synthesis: float
    steps: list[int]
    """Of each latent that has context."""


@mock.patch("licjax.ops.convolution.on_cpu", lambda: False)
def work_of(model: Model, height: int, width: int) -> Work:
    params, steps = jax.eval_shape(lambda: initial_params(model)), list[int]()
    latents = {x.name: jnp.zeros((1, *x.at(height, width))) for x in find_layout(model, params)}

    class Counter(Estimator):
        def code_in_context(self, name: str, model: Any, *side: Any, samples: int | None = None) -> Any:
            steps.append(model.schedule.steps(*self.shape(name)[1:3]))
            return super().code_in_context(name, model, *side)

    @code_adaptively.register
    def _count(stream: Counter, name: str, network: Any) -> None:
        steps.append(SCHEDULE.steps(*stream.shape(name)[1:3]))
        network(KnownPixels.unpacked(jnp.zeros((NUMBERS, height * width), jnp.int16)))

    def per_pixel(part: Callable[[Model], object]) -> float:
        usual = at_level(for_tuning(model, tuning_of(model, None)), jnp.full(1, levels_of(model).start))
        traced = jax.make_jaxpr(lambda x: part(usual.bind({"params": x})))(params)
        return _products(traced.jaxpr) / (height * width)

    return Work(
        sum(x.size for x in jax.tree.leaves(params)),
        per_pixel(lambda bound: bound.analyse(jnp.zeros((1, height, width, 3)), quantise)),
        per_pixel(lambda bound: bound.code(Counter({key: Quantised(x, x) for key, x in latents.items()}))),
        per_pixel(lambda bound: bound.synthesise(latents)),
        steps,
    )


def best_rate() -> float:
    """Multiply-accumulates a second, of the fastest of some large, direct convolutions."""
    rates, run = [], jax.jit(lambda x, kernel: plain(x, kernel, (-1, -1), (1, 1)))
    for side, channels in ((64, 384), (128, 192), (96, 256)):
        x, kernel = jnp.ones((1, side, side, channels)), jnp.ones((3, 3, channels, channels))
        rates.append(side**2 * kernel.size / measure(jax.tree_util.Partial(run, x, kernel), 7).median)
    return max(rates)


def _products(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        settings, name = equation.params, equation.primitive.name
        if name == "dot_general":
            summed = (equation.invars[0].aval.shape[axis] for axis in settings["dimension_numbers"][0][0])
            total += equation.outvars[0].aval.size * math.prod(summed)
        elif name == "conv_general_dilated":
            total += equation.outvars[0].aval.size * math.prod(equation.invars[1].aval.shape[:-1])
        inner = [x for value in settings.values() for x in (value if isinstance(value, tuple) else [value])]
        counts = [_products(getattr(x, "jaxpr", x)) for x in inner if hasattr(getattr(x, "jaxpr", x), "eqns")]
        total += max(counts, default=0) * (settings["length"] if name == "scan" else 1)
    return total
