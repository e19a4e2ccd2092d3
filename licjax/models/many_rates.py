"""Lets one set of weights serve a range of rates."""

import dataclasses
import functools
import inspect
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from licjax.errors import LicjaxError
from licjax.models.capabilities import RateLevels
from licjax.models.model import Forward, Model

_PARTS = ("analysis", "synthesis")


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

    @nn.nowrap
    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in _PARTS and self.scope:  # It is being set in `setup`.
            vars(self)[name] = _WithGain(self, name, vars(self)[name])

    def __call__(self, *arguments: Any, **options: Any) -> Forward:
        result = super().__call__(*arguments, **options)
        if not all(getattr(vars(self).get(name), "was_called", False) for name in _PARTS):
            raise _unfit(self)
        return result


class _WithGain:
    """Stands in for one of the two parts, and applies the gain at the latent's end of each of its methods."""

    def __init__(self, model: ManyRates, name: str, part: nn.Module) -> None:
        self._model, self._name, self._part, self.was_called = model, name, part, False

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._run(self._part, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._part, name)
        return functools.partial(self._run, member) if inspect.ismethod(member) else member

    def _run(self, method: Any, *arguments: Any, **options: Any) -> Any:
        self.was_called, gain = True, jnp.sqrt(self._model.loss_weights()[1])
        if self._name == "analysis":
            return self._times(method(*arguments, **options), gain)
        return method(self._times(arguments[0], 1 / gain), *arguments[1:], **options)

    def _times(self, y: Any, factor: Float[Array, "batch"]) -> Array:
        if not isinstance(y, jax.Array):
            raise _unfit(self._model)
        return y * jnp.repeat(factor, len(y) // len(factor))[:, None, None, None]  # It may be in blocks.


def _unfit(model: Model) -> LicjaxError:
    return LicjaxError(
        f"{type(model).__name__} cannot serve many rates; set in setup a part `analysis` that returns one "
        "array to round, and a part `synthesis` that reads it"
    )
