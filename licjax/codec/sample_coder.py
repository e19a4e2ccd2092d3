"""Codes an array of samples with one model: the transforms, the search and the entropy coding together."""

from typing import NamedTuple

from licjax.codec.layout import Layout, Symbols, find_layout
from licjax.codec.payload import PayloadCoder
from licjax.codec.search import Objective, search
from licjax.codec.transforms import Transforms
from licjax.codec.workers import meanwhile
from licjax.coder import Coder
from licjax.models.capabilities import OwnSearch, about_mean_of
from licjax.models.model import Model, Params, Pixels


class Encoded(NamedTuple):
    payload: bytes
    symbols: Symbols


class SampleCoder(NamedTuple):
    transforms: Transforms
    payload: PayloadCoder

    @staticmethod
    def of(model: Model, params: Params, coder: Coder) -> "SampleCoder":
        layout = find_layout(model, params)
        if isinstance(model, OwnCoding):
            return model.sample_coder(params, layout, coder)
        return SampleCoder(Transforms(model, params, layout), PayloadCoder(model, params, layout, coder))

    def encode(
        self, samples: Pixels, level: int = 0, effort: int = 0, loss: Objective | None = None
    ) -> Encoded:
        """Returns the payload with its latents. `loss` is what the codec's search minimises."""
        is_own = isinstance(self.transforms.model, OwnSearch)
        with meanwhile(self.payload.prepare_encoding, *samples.shape[:2]):
            symbols = self.transforms.analyse(samples, level, effort * is_own)
        plain = self.written(symbols, level, samples.shape[:2])
        if is_own or not effort:
            return plain
        return self._searched(plain, samples, level, effort, loss or Objective("mse", None))

    def decode(self, payload: bytes, level: int, shape: tuple[int, int, int]) -> tuple[Pixels, Symbols]:
        """Returns the samples, of this height, width and number of channels, and their latents."""
        self.payload.parse(payload, *shape[:2])
        with meanwhile(self.transforms.prepare_synthesis, level, *shape[:2]):
            symbols = self.payload.decode(payload, level, *shape[:2])
        return self.transforms.synthesise(symbols, level, shape), symbols

    def written(self, symbols: Symbols, level: int, size: tuple[int, ...]) -> Encoded:
        if about_mean_of(self.transforms.model):
            self.payload.round_about_means(symbols, level, *size)
        return Encoded(self.payload.encode(symbols, level, *size), symbols)

    def _searched(self, plain: Encoded, samples: Pixels, level: int, effort: int, loss: Objective) -> Encoded:
        """Returns the better of two real payloads, so that the search never makes the loss worse."""
        height, width, _ = samples.shape
        loss = loss.for_size(self.transforms.model, height, width)

        def measured(encoded: Encoded) -> tuple[float, float]:
            decoded = self.transforms.synthesise(encoded.symbols, level, samples.shape)
            return 8 * len(encoded.payload) / (height * width), loss.distortion(samples, decoded)

        before = measured(plain)
        loss = loss.weighted_at(*before)
        found = self.written(search(self.transforms, samples, level, effort, loss), level, (height, width))
        return found if loss.value(*measured(found)) < loss.value(*before) else plain


class OwnCoding(Model):
    """A model that brings its own subclasses of `Transforms` or `PayloadCoder`."""

    def sample_coder(self, params: Params, layout: Layout, coder: Coder) -> SampleCoder:
        raise TypeError(f"{type(self).__name__} must define sample_coder")
