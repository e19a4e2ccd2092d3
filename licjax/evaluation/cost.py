"""Counts a model's parameters and arithmetic, without running it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from licjax.codec.layout import find_layout
from licjax.codec.rate import levels_of, tuning_of
from licjax.codec.tiling import padded
from licjax.compilation.compiler import in_plain_forms
from licjax.entropy.stream import Estimator
from licjax.layers.quantisers import Quantised, quantise
from licjax.models.capabilities import Tune, at_level, for_tuning, initial_params
from licjax.models.model import Model
from licjax.shipped.lossless.coding import code_adaptively
from licjax.shipped.lossless.evidence import NUMBERS, KnownPixels
from licjax.shipped.lossless.history import SCHEDULE


@dataclasses.dataclass(frozen=True)
class Cost:
    """Holds a model's size, and its thousands of multiply-accumulates for each pixel of a 768×512 picture.

    Those are of the float model's products and direct convolutions. Masked taps count, and a search does not.
    """

    parameters: int
    analysis_kmac: float
    entropy_kmac: float
    synthesis_kmac: float
    steps: list[int]
    """Those of decoding, for each latent that has context."""


class _Counter(Estimator):
    def __init__(self, latents: Mapping[str, Quantised]) -> None:
        super().__init__(latents)
        self.steps: list[int] = []

    def code_in_context(self, name: str, model: Any, *side: Any, samples: int | None = None) -> Any:
        self.steps.append(model.schedule.steps(*self.shape(name)[1:3]))
        return super().code_in_context(name, model, *side)


@code_adaptively.register
def _count(stream: _Counter, name: str, network: Any) -> None:
    stream.steps.append(SCHEDULE.steps(*(grid := stream.shape(name)[1:3])))
    network(KnownPixels.unpacked(jnp.zeros((NUMBERS, math.prod(grid)), jnp.int16)))


@functools.cache
def cost_of(model: Model, height: int = 512, width: int = 768, tune: Tune | None = None) -> Cost:
    height, width = padded(height, model.stride), padded(width, model.stride)
    params, steps = jax.eval_shape(lambda: initial_params(model)), list[int]()
    usual = at_level(for_tuning(model, tuning_of(model, tune)), jnp.full(1, levels_of(model, tune).start))
    shapes = {x.name: (1, *x.at(height, width)) for x in find_layout(model, params)}

    def kmac(part: Callable[[Model, dict[str, Any]], object]) -> float:
        def run(params: Any) -> None:
            part(usual.bind({"params": params}), {name: jnp.zeros(x) for name, x in shapes.items()})

        with in_plain_forms(True):
            return _products(jax.make_jaxpr(run)(params).jaxpr) / (1000 * height * width)

    def code(bound: Model, latents: dict[str, Any]) -> None:
        bound.code(counter := _Counter({name: Quantised(x, x) for name, x in latents.items()}))
        steps.extend(counter.steps)

    return Cost(
        sum(x.size for x in jax.tree.leaves(params)),
        kmac(lambda bound, _: bound.analyse(jnp.zeros((1, height, width, 3)), quantise)),
        kmac(code),
        kmac(lambda bound, latents: bound.synthesise(latents)),
        steps,
    )


def _products(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        settings, name = equation.params, equation.primitive.name
        if name == "dot_general":
            summed = (equation.invars[0].aval.shape[axis] for axis in settings["dimension_numbers"][0][0])
            total += equation.outvars[0].aval.size * math.prod(summed)
        elif name == "conv_general_dilated":
            kernel, outputs = equation.invars[1].aval, settings["dimension_numbers"].rhs_spec[0]
            taps = kernel.size / kernel.shape[outputs] / math.prod(settings["lhs_dilation"])
            total += round(equation.outvars[0].aval.size * taps)
        inner = [x for value in settings.values() for x in (value if isinstance(value, tuple) else [value])]
        counts = [_products(getattr(x, "jaxpr", x)) for x in inner if hasattr(getattr(x, "jaxpr", x), "eqns")]
        total += max(counts, default=0) * (settings["length"] if name == "scan" else 1)
    return total
