"""Records what each symbol is coded with, so that checks can compare encoder, decoder and training."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from licjax.coder.tables import SKIP, Tables
from licjax.entropy import Categorical, ContextModel, Distribution, Field, Mixture
from licjax.entropy.coding import Encoder, Symbols
from licjax.entropy.distributions import Coded, LocationScale
from licjax.entropy.stream import Estimator, Stream
from licjax.layers import clear_margin
from licjax.shipped.lossless.coding import code_adaptively, count_adaptively, write_adaptively
from licjax.shipped.lossless.evidence import KnownPixels
from licjax.shipped.lossless.forecast import Forecast
from licjax.shipped.lossless.scan import Adaptive, Scan

_State = tuple[Any, Int[Array, "count"]]


class RandomSymbols:
    """A coder that reads made-up symbols, and notes the rows that it is asked for."""

    def __init__(self) -> None:
        self.asked: dict[str, Int[Array, "count"]] = {}

    def open(self, tables: Tables, words: tuple[str, Int[Array, "count"]]) -> _State:
        self._name, self._symbols = words
        return 0, jnp.full_like(self._symbols, SKIP)

    def read(self, state: _State, tables: Tables, rows: Int[Array, "n"]) -> tuple[_State, Int[Array, "n"]]:
        position, asked = state
        places = jnp.where(rows == SKIP, len(asked), position + jnp.cumsum(rows != SKIP) - 1)
        state = position + (rows != SKIP).sum(), asked.at[places].set(rows, mode="drop")
        return state, self._symbols.at[places].get(mode="fill", fill_value=0)

    def close(self, state: _State) -> None:
        self.asked[self._name] = state[1]


class RecordingEncoder(Encoder):
    """Codes `latents` in the context of `context`, and notes each site's step, counted across latents."""

    def __init__(self, latents: Symbols, context: Symbols) -> None:
        super().__init__(latents)
        self.context = {name: clear_margin(x.astype(jnp.int32)) for name, x in context.items()}
        self.coded_with: dict[str, Any] = {}
        self.steps: dict[str, Any] = {}
        self.readers: dict[str, str] = {}
        self._elapsed = 0

    def _write(self, name: str, distribution: Distribution, model: ContextModel | None) -> Coded:
        coded, steps = super()._write(name, distribution, model), np.asarray(0)
        if model:
            rows, cols, channels = np.indices(self.shape(name)[1:])
            steps = model.schedule.step(rows, cols, channels * model.schedule.groups // channels.shape[-1])
            self.readers[name] = type(model).__name__
        self.note(name, coded, steps)
        return coded

    def note(self, name: str, coded: Coded, steps: np.ndarray) -> None:
        parts = jnp.concatenate([coded.rows, jnp.where(coded.rows == SKIP, 0, coded.values)])
        self.coded_with[name] = jax.vmap(self._join)(parts.reshape(-1, *self.shape(name)))
        self.steps[name] = self._join(jnp.broadcast_to(self._elapsed + steps, self.shape(name)))
        self._elapsed += np.max(steps) + 1


class RecordingEstimator(Estimator):
    """Counts bits, and keeps the distributions of an adaptive model too."""


def parameters_of(stream: Stream) -> dict[str, Any]:
    """Returns the parameters of all distributions that the stream has seen, by names for a message."""
    found = stream.distributions.items()
    return {f"the {kind} of {name}": x for name, seen in found for kind, x in _parameters(seen).items()}


def _parameters(distribution: object) -> dict[str, Array]:
    if isinstance(distribution, LocationScale):
        return {"mean": distribution.mean, "scale": distribution.scale}
    if isinstance(distribution, Categorical):
        return {"logit": distribution.logits}
    if isinstance(distribution, Mixture):
        pairs = zip(distribution.components, distribution.logits, strict=True)
        each = [_parameters(component) | {"logit": logit} for component, logit in pairs]
        return {f"{kind} {index}": x for index, named in enumerate(each) for kind, x in named.items()}
    return distribution._asdict() if isinstance(distribution, Forecast) else {}


@code_adaptively.register
def _record_adaptively(stream: RecordingEncoder, name: str, network: Adaptive) -> None:
    coded = write_adaptively(stream, name, network, stream.context[name])
    scan = Scan(network, stream.shape(name)[1:], None)
    rows, cols, colours = np.indices(scan.shape)
    by_round = (jnp.moveaxis(jax.vmap(scan.unskewed)(x), -1, 0) for x in coded)
    stream.note(name, Coded(*by_round), scan.shape[2] * scan.place(rows, cols)[0] + colours)
    stream.readers[name] = type(network).__name__
    stream.distributions[name] = _last_forecast(network, stream.context[name])


@code_adaptively.register
def _estimate_adaptively(stream: RecordingEstimator, name: str, network: Adaptive) -> None:
    count_adaptively(stream, name, network)
    stream.distributions[name] = _last_forecast(network, stream.latents[name].value)


def _last_forecast(network: Adaptive, latent: Field) -> Forecast:
    """Returns the network's forecast for the last colour of the first image."""
    samples = network.samples_of(latent)[0]
    numbers = Scan(network, samples.shape, None).examples(samples)
    network(pixels := KnownPixels.unpacked(numbers.swapaxes(0, 1).reshape(numbers.shape[1], -1)))
    return pixels.forecasts[-1]
