"""The parts of the first photo model, and what its rate level does to each."""

import dataclasses
import math

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from licjax.entropy import Stream
from licjax.errors import LicjaxError
from licjax.layers import Quantise, Quantised
from licjax.layers.canvas import clear_margin
from licjax.layers.quantisers import quantise
from licjax.models.capabilities import OwnSearch, RateLevels
from licjax.models.model import Images, Latents
from licjax.shipped.photo.search import with_dead_zone
from licjax.shipped.photo.transform import to_images, to_planes
from licjax.shipped.v1.photo import transform
from licjax.shipped.v1.photo.context import Priors
from licjax.shipped.v1.photo.restoration import Restoration
from licjax.shipped.v1.photo.search import PLANS, search

# The quantiser's step at the lowest and the highest level, for pixels from 0 to 255.
_COARSEST, _FINEST = 140.0, 3.0
_SHIFTS = ((4, 4), (2, 6), (6, 2), (0, 0), (1, 3), (5, 7), (7, 1), (3, 5), (0, 0))


class Photo(RateLevels, OwnSearch):
    """The model of the weights `photo1`, which is tuned for PSNR alone. `Photo2` replaces it."""

    hidden: int = 80
    """The width of the restoration network, a multiple of 16."""
    stages: int = 9
    context: int = 48
    """The width of the entropy model."""
    entropy_tile: int | None = dataclasses.field(default=512, kw_only=True)

    stride = 32

    def __post_init__(self) -> None:
        if self.hidden % 16 or self.context < 2 or self.stages > len(_SHIFTS):
            raise LicjaxError(
                f"Photo cannot have these sizes; give hidden as a multiple of 16, context of at least 2, "
                f"and at most {len(_SHIFTS)} stages"
            )
        super().__post_init__()

    def setup(self) -> None:
        self.entropy_model = Priors(self.context)
        self.synthesis = Restoration(self.hidden, _SHIFTS[: self.stages])

    @nn.nowrap
    def loss_weights(self) -> tuple[Float[Array, "batch"], Float[Array, "batch"]]:
        # The first factor evens out the levels: a saving of 1% counts about the same at each.
        relative = self._step().ravel() / math.sqrt(_COARSEST * _FINEST)
        return relative**0.7, relative**0.7 / relative**2

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return {name: quantise(with_dead_zone(y)) for name, y in self._exact(images).items()}

    def code(self, stream: Stream) -> None:
        self.entropy_model(stream, self._from_middle())

    def synthesise(self, latents: Latents) -> Images:
        planes = self.synthesis(transform.to_coefficients(latents), self._from_middle() / 256)
        return to_images(planes * self._step())

    def choose_latents(self, images: Images, effort: int) -> Latents:
        rounded = {name: latent.value for name, latent in self.analyse(images, quantise).items()}
        if not effort:
            return rounded
        model, variables = self.unbind()

        def squared_error(latents: Latents) -> Float[Array, ""]:
            error = clear_margin(model.bind(variables).synthesise(latents) - images) * 255 / self._step()
            return jnp.square(error).sum()

        def code(stream: Stream) -> None:
            model.bind(variables).code(stream)

        return search(self._exact(images), rounded, code, squared_error, PLANS[effort])

    def _exact(self, images: Images) -> Latents:
        return transform.to_latents(to_planes(images) / self._step())

    @nn.nowrap
    def _step(self) -> Float[Array, "batch 1 1 1"]:
        fraction = self._from_middle()[:, None, None, None] / (self.levels - 1) + 0.5
        return _COARSEST * (_FINEST / _COARSEST) ** fraction

    @nn.nowrap
    def _from_middle(self) -> Int[Array, "batch"]:
        return self.level - self.levels // 2
