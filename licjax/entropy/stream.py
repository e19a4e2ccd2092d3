"""Defines `Stream`, which an entropy model hands its latents to, and the streams that count bits."""

import abc
import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import Distribution
from licjax.entropy.sites import Everywhere, Features, Field, Selection
from licjax.layers import Quantised, clear_margin
from licjax.layers.partition import Partition


class Stream(abc.ABC):
    """Takes an entropy model's latents in decoding order, each with its distribution, and gives them back.

    In training it counts bits, in encoding it writes, and in decoding it reads. The model's code is the same.

    Example:
        ```python
        z = stream.code("z", FactorisedDensity(32)())
        hyper = HyperSynthesis((32, 32, 64))(z)
        stream.code_in_context("y", MyContext(), hyper)
        ```
    """

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes
        self._partition: Partition | None = None
        self.distributions: dict[str, Any] = {}
        """Those of the latents that were handled in one pass over all their sites."""
        self.memory: Any = None
        """What a model that adapts has learned from the earlier tiles."""
        self.about_mean: tuple[str, ...] = ()
        """The latents that are rounded about their means."""

    @abc.abstractmethod
    def code(self, name: str, distribution: Distribution) -> Field:
        """Codes a latent whose elements are independent given what came before it, and returns it."""

    @abc.abstractmethod
    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        """Codes a latent plane by plane. Training may count its bits at `samples` random positions."""

    def shape(self, name: str) -> tuple[int, ...]:
        """Returns a latent's [batch, height, width, channels]."""
        return self._partition.split_shape(self._shapes[name]) if self._partition else self._shapes[name]

    @contextlib.contextmanager
    def in_blocks(self, name: str, side: int, channels: int | None = None) -> Iterator[None]:
        """Makes each block of side × side positions of this latent an image of its own, for the code inside.

        With `channels`, so is each run of that many channels.
        """
        self._partition = Partition.of(self._shapes[name], side, channels)
        with self._partition.use():
            yield
        self._partition = None

    def _split(self, field: Field) -> Field:
        return self._partition.split(field) if self._partition else field

    def _join(self, field: Field) -> Field:
        return self._partition.join(field) if self._partition else field


class Estimator(Stream):
    """Counts the bits that the float model assigns. Positions are sampled only if there is a key."""

    def __init__(self, latents: Mapping[str, Quantised], key: Array | None = None) -> None:
        super().__init__({name: latent.value.shape for name, latent in latents.items()})
        self.bits: dict[str, Float[Array, "batch ..."]] = {}
        self.latents, self._key = latents, key

    def code(self, name: str, distribution: Distribution) -> Field:
        value, scored = map(self._split, self.latents[name])
        self.bits[name] = self._join(clear_margin(self._bits(name, distribution, scored)))
        return value

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        value, scored = map(self._split, self.latents[name])
        batch, height, width, _ = value.shape
        if self._key is not None and samples and samples < height * width and not self._partition:
            self._key, key = jax.random.split(self._key)
            # One from each of `samples` equal stretches of the raster, so every position is equally likely.
            stretch = (jnp.arange(samples)[None] + jax.random.uniform(key, (batch, samples))) / samples
            chosen = jnp.minimum((stretch * (height * width)).astype(jnp.int32), height * width - 1)
            some = Selection(model.schedule, *jnp.divmod(chosen[..., None], width))
            self.bits[name] = model(some, value, *side).bits(some.own(scored)) * (height * width / samples)
        else:
            sites = Everywhere(model.schedule)
            bits = self._bits(name, model(sites, value, *side), sites.own(scored))
            self.bits[name] = self._join(clear_margin(sites.keep(bits)))
        return value

    def total_bits(self) -> Float[Array, "batch"]:
        return jnp.stack([bits.reshape(len(bits), -1).sum(axis=1) for bits in self.bits.values()]).sum(axis=0)

    def _bits(self, name: str, distribution: Distribution, values: Features) -> Features:
        """Counts the bits of a whole latent. Subclasses watch or change this."""
        self.distributions[name] = distribution
        return distribution.bits(values)


class Inspector(Estimator):
    """Counts bits, and also keeps the mean and scale of each latent whose distribution has them."""

    def __init__(self, latents: Mapping[str, Quantised]) -> None:
        super().__init__(latents)
        self.means: dict[str, Field] = {}
        self.scales: dict[str, Field] = {}

    def _bits(self, name: str, distribution: Distribution, values: Features) -> Features:
        if hasattr(distribution, "mean_and_scale"):
            self.means[name], self.scales[name] = (
                self._join(jnp.broadcast_to(x, values.shape).reshape(self.shape(name)))
                for x in distribution.mean_and_scale()
            )
        return distribution.bits(values)
