"""What an entropy model is written against, and the form of it that training uses."""

from collections.abc import Mapping
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import Distribution
from licjax.entropy.sites import Everywhere, Field, Selection, Sites
from licjax.layers.canvas import clear_margin
from licjax.layers.quantisers import Quantised


class Stream(Protocol):
    """An entropy model names its latents in decoding order, each with its distribution, and gets them back.

    `Estimator` answers with float latents and counts their bits. `Encoder` answers with fixed-point latents
    and collects their table rows. `Decoder` reads them from a file. The model's code is the same for all.
    """

    def code(self, name: str, distribution: Distribution) -> Field:
        """A latent whose elements are independent given what came before it."""

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        """A latent decoded plane by plane. Training may estimate its rate from `samples` random positions."""


class Estimator:
    """Counts the bits that the float model assigns. Positions are sampled only if there is a key."""

    def __init__(self, latents: Mapping[str, Quantised], key: Array | None = None) -> None:
        self.bits: dict[str, Float[Array, "batch ..."]] = {}
        self._latents, self._key = latents, key

    def code(self, name: str, distribution: Distribution) -> Field:
        self.bits[name] = clear_margin(distribution.bits(self._latents[name].scored))
        return self._latents[name].value

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        value, scored = self._latents[name]
        batch, height, width, _ = value.shape
        sites: Sites
        if self._key is not None and samples and 0 < samples < height * width:
            self._key, key = jax.random.split(self._key)
            _, chosen = jax.lax.top_k(jax.random.uniform(key, (batch, height * width)), samples)
            sites = Selection(model.schedule, *jnp.divmod(chosen[..., None], width))
            self.bits[name] = model(sites, value, *side).bits(sites.own(scored)) * (height * width / samples)
        else:
            sites = Everywhere(model.schedule)
            self.bits[name] = clear_margin(sites.keep(model(sites, value, *side).bits(sites.own(scored))))
        return value

    def total_bits(self) -> Float[Array, "batch"]:
        return jnp.stack([bits.reshape(len(bits), -1).sum(axis=1) for bits in self.bits.values()]).sum(axis=0)
