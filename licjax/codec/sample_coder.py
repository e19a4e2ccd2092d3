"""Codes an array of samples with one model: the transforms, the search and the entropy coding together."""

from typing import NamedTuple, Self

from licjax.codec.layout import Symbols, find_layout
from licjax.codec.payload import PayloadCoder
from licjax.codec.search import Objective, search
from licjax.codec.transforms import Transforms
from licjax.codec.workers import meanwhile
from licjax.coder.backend import Coder
from licjax.models.capabilities import OwnSearch, rounds_about_mean
from licjax.models.model import Model, Params, Pixels


class OwnCoding(Model):
    """A model that brings its own subclasses of the codec's two halves."""

    def coding_classes(self) -> tuple[type[Transforms], type[PayloadCoder]]:
        return Transforms, PayloadCoder


class Encoded(NamedTuple):
    payload: bytes
    symbols: Symbols


class SampleCoder(NamedTuple):
    transforms: Transforms
    payload: PayloadCoder

    @classmethod
    def of(cls, model: Model, params: Params, coder: Coder) -> Self:
        floats, integers = (
            model.coding_classes() if isinstance(model, OwnCoding) else (Transforms, PayloadCoder)
        )
        layout = find_layout(model, params)
        return cls(floats(model, params, layout), integers(model, params, layout, coder))

    def encode(
        self, samples: Pixels, level: int = 0, effort: int = 0, loss: Objective | None = None
    ) -> Encoded:
        """Returns the payload with its latents. `loss` is what the codec's search minimises."""
        is_own = isinstance(self.transforms.model, OwnSearch)
        with meanwhile(self.payload.prepare_encoding, *samples.shape[:2]):
            symbols = self.transforms.analyse(samples, level, effort * is_own)
        plain = self._written(symbols, level, samples)
        if is_own or not effort:
            return plain
        return self._searched(plain, samples, level, effort, loss or Objective("mse", None))

    def decode(self, payload: bytes, level: int, shape: tuple[int, int, int]) -> tuple[Pixels, Symbols]:
        """Returns the samples, of this height, width and number of channels, and their latents."""
        self.payload.records(payload, *shape[:2])
        with meanwhile(self.transforms.prepare_synthesis, level, *shape[:2]):
            symbols = self.payload.decode(payload, level, *shape[:2])
        return self.transforms.synthesise(symbols, level, shape), symbols

    def _written(self, symbols: Symbols, level: int, samples: Pixels) -> Encoded:
        if rounds_about_mean(self.transforms.model):
            self.payload.round_about_means(symbols, level, *samples.shape[:2])
        return Encoded(self.payload.encode(symbols, level, *samples.shape[:2]), symbols)

    def _searched(self, plain: Encoded, samples: Pixels, level: int, effort: int, loss: Objective) -> Encoded:
        """Returns the better of two real payloads, so that the search never makes the loss worse."""
        height, width, _ = samples.shape
        loss = loss.for_size(self.transforms.model, height, width)

        def measured(encoded: Encoded) -> tuple[float, float]:
            decoded = self.transforms.synthesise(encoded.symbols, level, samples.shape)
            return 8 * len(encoded.payload) / (height * width), loss.distortion(samples, decoded)

        before = measured(plain)
        loss = loss.weighted_at(*before)
        found = self._written(search(self.transforms, samples, level, effort, loss), level, samples)
        return found if loss.value(*measured(found)) < loss.value(*before) else plain
