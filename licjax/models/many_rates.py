"""One set of weights for a range of rates."""

import contextvars
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from licjax.errors import LicjaxError
from licjax.models.capabilities import RateLevels
from licjax.models.model import Model

_CALLED_PARTS = {
    "analyse": ("analysis",),
    "choose_latents": ("analysis",),
    "synthesise": ("synthesis",),
    "forward": ("analysis", "synthesis"),
}
"""The methods that a model may override, with the parts that each must reach."""

_scaling = contextvars.ContextVar[tuple[str, ...]]("scaling", default=())


class ManyRates(RateLevels):
    """A base class that makes a model serve a range of rates, through `quality` and `bpp`.

    A level multiplies the result of the model's part `analysis` by a gain g, and divides what its part
    `synthesis` reads by g. That makes the quantiser's step g times finer, which suits a λ that is g² times as
    large. It adds no parameters, so the weights of one rate are a start for all. Training draws a level for
    each crop.

    Example:
        ```python
        class Mine(ManyRates):  # In place of Model.
            ...


        class MinnenAtManyRates(ManyRates, Minnen2018):  # Or beside a finished model.
            pass
        ```
    """

    rate_range: tuple[float, ...] = dataclasses.field(default=(0.25, 9.0), kw_only=True)
    """λ at qualities 1 and 100, as multiples of the config's."""

    def __post_init__(self) -> None:
        if len(self.rate_range) != 2 or not 0 < self.rate_range[0] < self.rate_range[1]:
            raise LicjaxError(f"rate_range is {self.rate_range}; give two rising numbers above 0")
        super().__post_init__()

    @nn.nowrap
    def loss_weights(self) -> tuple[float, Float[Array, "batch"]]:
        lowest, highest = self.rate_range
        return 1.0, lowest * (highest / lowest) ** (self.level / (self.levels - 1))

    def __init_subclass__(cls, **options: Any) -> None:
        for name, parts in _CALLED_PARTS.items():
            for part in parts if hasattr(cls, name) else ():
                setattr(cls, name, _with_gain(getattr(cls, name), part))
        super().__init_subclass__(**options)


def _with_gain(method: Callable[..., Any], part: str) -> Callable[..., Any]:
    """The method, during which the gain is applied at the latent's end of this part."""

    @functools.wraps(method)
    def scaled(model: ManyRates, *arguments: Any, **options: Any) -> Any:
        if part in _scaling.get():  # Another of those methods is calling this one.
            return method(model, *arguments, **options)
        gain, calls = jnp.sqrt(model.loss_weights()[1]), []
        open_calls: list[Any] = []  # One method of the part may call another.

        def times(y: Any, factor: Float[Array, "batch"]) -> Array:
            if not isinstance(y, jax.Array):
                raise _unfit(model)
            return y * jnp.repeat(factor, len(y) // len(factor))[:, None, None, None]  # It may be in blocks.

        def intercept(call: Any, given: tuple[Any, ...], named: dict[str, Any], context: Any) -> Any:
            if open_calls or context.module.path != (*model.path, part) or context.method_name == "setup":
                return call(*given, **named)
            calls.append(call)
            open_calls.append(call)
            if part == "analysis":
                result = times(call(*given, **named), gain)
            else:
                result = call(times(given[0], 1 / gain), *given[1:], **named)
            open_calls.pop()
            return result

        token = _scaling.set((*_scaling.get(), part))
        try:
            with nn.intercept_methods(intercept):
                result = method(model, *arguments, **options)
        finally:
            _scaling.reset(token)
        if not calls:
            raise _unfit(model)
        return result

    return scaled


def _unfit(model: Model) -> LicjaxError:
    return LicjaxError(
        f"{type(model).__name__} cannot serve many rates; give it a part `analysis` that returns one array "
        "to round, and a part `synthesis` that reads it"
    )
