"""One set of weights for a range of rates, for any model that trains for the squared error."""

import dataclasses
from typing import Any, Self

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from licjax.errors import LicjaxError
from licjax.layers import Quantise, Quantised
from licjax.models.model import Images, Latents, Model


class ManyRates(Model):
    """Makes a model serve a range of rates, through `quality` and `bpp`. Name it before the model's class.

    A level multiplies the picture's contrast by a gain g before the analysis, and divides by g after the
    synthesis. That divides the squared error by g², as if λ were g² times as large. So the networks are the
    model's own, and the weights of one rate are a start for all. Training draws a level for each crop.

    Example:
        ```python
        class MineAtManyRates(ManyRates, Mine):
            pass
        ```
    """

    rate_range: tuple[float, ...] = dataclasses.field(default=(0.5, 8.0), kw_only=True)
    """λ at qualities 1 and 100, as multiples of the config's."""
    level: Any = dataclasses.field(default=None, kw_only=True, repr=False, metadata={"setting": False})

    levels = 991

    def __post_init__(self) -> None:
        if len(self.rate_range) != 2 or not 0 < self.rate_range[0] < self.rate_range[1]:
            raise LicjaxError(f"rate_range is {self.rate_range}; give two rising numbers above 0")
        super().__post_init__()

    @nn.nowrap
    def at_level(self, level: Int[Array, "batch"]) -> Self:
        return self.clone(level=jnp.asarray(level))

    @nn.nowrap
    def loss_weights(self) -> tuple[float, Float[Array, "batch"]]:
        return 1.0, self._gain() ** 2

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        return super().analyse(0.5 + (images - 0.5) * self._gain()[:, None, None, None], quantise)

    def synthesise(self, latents: Latents) -> Images:
        return 0.5 + (super().synthesise(latents) - 0.5) / self._gain()[:, None, None, None]

    @nn.nowrap
    def _gain(self) -> Float[Array, "batch"]:
        lowest, highest = self.rate_range
        return jnp.sqrt(lowest * (highest / lowest) ** (self.level / (self.levels - 1)))
