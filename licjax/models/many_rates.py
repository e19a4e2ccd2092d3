"""One set of weights for a range of rates, for any model that trains for the squared error."""

import contextvars
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from licjax.errors import LicjaxError
from licjax.models.model import Forward, Images, Model

_is_scaled = contextvars.ContextVar("is_scaled", default=False)


class ManyRates(Model):
    """A base class that makes a model serve a range of rates, through `quality` and `bpp`.

    A level multiplies the picture's contrast by a gain g before the analysis, and divides by g after the
    synthesis. That divides the squared error by g², as if λ were g² times as large. So the networks are the
    model's own, and the weights of one rate are a start for all. Training draws a level for each crop.

    Example:
        ```python
        class Mine(ManyRates):  # In place of Model.
            ...


        class MinnenAtManyRates(ManyRates, Minnen2018):  # Or beside a finished model.
            pass
        ```
    """

    rate_range: tuple[float, ...] = dataclasses.field(default=(0.5, 8.0), kw_only=True)
    """λ at qualities 1 and 100, as multiples of the config's."""
    level: Any = dataclasses.field(default=None, kw_only=True, repr=False, metadata={"setting": False})

    levels = 991

    def __init_subclass__(cls, **options: Any) -> None:
        for name in ("analyse", "synthesise", "forward"):
            setattr(cls, name, _with_gain(getattr(cls, name), takes_images=name != "synthesise"))
        super().__init_subclass__(**options)

    def __post_init__(self) -> None:
        if self.lossless:
            raise LicjaxError(f"{type(self).__name__} is lossless, so it has one rate; leave out ManyRates")
        if len(self.rate_range) != 2 or not 0 < self.rate_range[0] < self.rate_range[1]:
            raise LicjaxError(f"rate_range is {self.rate_range}; give two rising numbers above 0")
        super().__post_init__()

    @nn.nowrap
    def at_level(self, level: Int[Array, "batch"]) -> Self:
        return self.clone(level=jnp.asarray(level))

    @nn.nowrap
    def loss_weights(self) -> tuple[float, Float[Array, "batch"]]:
        lowest, highest = self.rate_range
        return 1.0, lowest * (highest / lowest) ** (self.level / (self.levels - 1))


def _with_gain(method: Callable[..., Any], *, takes_images: bool) -> Callable[..., Any]:
    """The method on scaled pictures. These methods call one another, so only the outermost call scales."""

    @functools.wraps(method)
    def scaled(model: ManyRates, first: Any, *rest: Any, **options: Any) -> Any:
        if _is_scaled.get():
            return method(model, first, *rest, **options)
        gain, token = jnp.sqrt(model.loss_weights()[1]), _is_scaled.set(True)
        try:
            result = method(model, _contrast(first, gain) if takes_images else first, *rest, **options)
        finally:
            _is_scaled.reset(token)
        if isinstance(result, Forward):
            return result._replace(reconstruction=_contrast(result.reconstruction, 1 / gain))
        return result if takes_images else _contrast(result, 1 / gain)

    return scaled


def _contrast(images: Images, gain: Float[Array, "batch"]) -> Images:
    return 0.5 + (images - 0.5) * gain[:, None, None, None]
