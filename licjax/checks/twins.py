"""Whether an entropy model computes in fixed point what it does in floats.

If not, its files still decode, but are larger than training promised.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Num

from licjax.entropy import Categorical, ContextModel, Distribution, Mixture, Stream
from licjax.entropy.distributions import LocationScale
from licjax.entropy.integers import integer_variables
from licjax.entropy.sites import Everywhere, Field
from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.models.capabilities import at_level, level_count
from licjax.models.model import Model, Params
from licjax.shipped.lossless.adaptive.evidence import Known
from licjax.shipped.lossless.adaptive.forecast import Forecast
from licjax.shipped.lossless.adaptive.scan import Adaptive, Scan
from licjax.shipped.lossless.coding import code_adaptively

_TOLERANCE = 0.1
_USUAL = 32  # Random latents can be far larger than real ones, and than an integer layer reads.


class _Listener(Stream):
    """Hands out given latents, and keeps the parameters of their distributions."""

    def __init__(self, latents: Mapping[str, Field]) -> None:
        super().__init__({name: latent.shape for name, latent in latents.items()})
        self._latents = latents
        self.heard: dict[str, Num[Array, "..."]] = {}

    def code(self, name: str, distribution: Distribution) -> Field:
        self.heard |= {f"the {kind} of {name}": x for kind, x in _parameters(distribution)}
        return self._split(self._latents[name])

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        return self.code(name, model(Everywhere(model.schedule), self._split(self._latents[name]), *side))


@code_adaptively.register
def _listen_adaptively(stream: _Listener, name: str, network: Adaptive) -> None:
    samples = network.samples_of(stream._latents[name] // fixed.unit(stream._latents[name]))[0]
    numbers = Scan(network, samples.shape, None).examples(samples)
    pixels = _Overheard.unpacked(numbers.swapaxes(0, 1).reshape(numbers.shape[1], -1))
    network(pixels)
    stream.heard |= {f"the {kind} of {name}": x for kind, x in pixels.forecast._asdict().items()}


class _Overheard(Known):
    forecast: Forecast

    def score(self, index: int, forecast: Forecast) -> None:
        self.forecast = forecast


def check_twins(model: Model, params: Params, latents: Mapping[str, np.ndarray]) -> None:
    @jax.jit
    def listen(variables: Params, latents: Mapping[str, Field]) -> dict[str, Array]:
        listener = _Listener(latents)
        level = jnp.full(len(next(iter(latents.values()))), level_count(model) // 2)
        at_level(model, level).bind(variables).code(listener)
        return listener.heard

    latents = {name: np.clip(x, -_USUAL, _USUAL) for name, x in latents.items()}
    floats = listen({"params": params}, {name: x.astype(np.float32) for name, x in latents.items()})
    integers = listen(integer_variables(params), {name: x * fixed.ONE for name, x in latents.items()})
    for name, expected in jax.device_get(floats).items():
        found = np.asarray(integers[name]) / fixed.ONE
        if np.mean(np.abs(found - expected) / (np.abs(expected) + 0.5)) > _TOLERANCE:
            raise LicjaxError(
                f"{name} is another in integers than in training, so its files would be too large; an "
                f"integer array holds {fixed.ONE} times its value, so write x + 1 as x + unit(x), and a * b "
                "as gated(a, b)"
            )


def _parameters(distribution: Any) -> Iterator[tuple[str, Num[Array, "..."]]]:
    if isinstance(distribution, LocationScale):
        yield from (("mean", distribution.mean), ("scale", distribution.scale))
    elif isinstance(distribution, Categorical):
        yield "logit", distribution.logits
    elif isinstance(distribution, Mixture):
        for index, (component, logit) in enumerate(
            zip(distribution.components, distribution.logits, strict=True)
        ):
            yield from ((f"{kind} {index}", x) for kind, x in (*_parameters(component), ("logit", logit)))
