"""Optional base classes, one for each thing that a codec may do beyond what `Model` asks.

A model derives from those that it needs, in place of `Model`. Each function here takes any model.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from licjax.entropy.about_mean import RoundingEstimator
from licjax.entropy.stream import Estimator, Stream
from licjax.errors import LicjaxError
from licjax.layers.linear import multiplying_in
from licjax.layers.quantisers import Quantise, Quantised, quantisers
from licjax.models.model import Forward, Images, Latents, Mode, Model, Params, require_model

Tune = Literal["psnr", "perceptual"]
LossWeights = tuple[Float[Array, "batch"] | float, Float[Array, "batch"] | float]

MAX_EFFORT = 4

_STATE: dict[str, Any] = {"kw_only": True, "metadata": {"setting": False}}
"""For a field that the codec or the training sets, and no bundle stores."""


class RateLevels(Model):
    """A model whose weights serve several rates. `ManyRates` is a ready-made one."""

    level: Any = dataclasses.field(default=None, repr=False, **_STATE)
    """An array with each image's rate level, from 0 for the lowest rate."""

    levels: ClassVar[int] = 991
    """How many there are. 991 gives ten for each step of `quality`."""

    def loss_weights(self) -> LossWeights:
        """Returns the factors by which training multiplies the rate and λ·D at each image's level."""
        return 1.0, 1.0


class Tunings(RateLevels):
    """A model that can spend its bits on PSNR or for the eye. Each tuning has an equal run of the levels."""

    tuning: Tune | None = dataclasses.field(default=None, **_STATE)
    """That of every image, if they share one. The other tuning's parts then need not be computed."""

    tunes: ClassVar[tuple[Tune, ...]] = ("psnr", "perceptual")


class OwnSearch(Model):
    """A model with a search for its latents, in place of the codec's. Its default effort is 2."""

    def choose_latents(self, images: Images, effort: int) -> Latents:
        """Returns the whole numbers to code."""
        raise TypeError(f"{type(self).__name__} must define choose_latents")

    def forward_chosen(self, images: Images, chosen: Latents, key: Array | None) -> Forward:
        """Runs `forward` on such latents, as constants, for a stage of training that has an `effort`."""
        return self.decode({name: Quantised.exactly(x) for name, x in chosen.items()}, key)


class LosslessCoding(Model):
    """A model whose synthesis gives back every sample."""

    grey: bool = dataclasses.field(default=False, **_STATE)
    """Whether the picture is grey, so that one of its three equal channels is enough to code."""

    stride = 1
    margin = 0


class OptionalParts(Model):
    """A model with parts, such as a post-filter, that a stage of training can bypass."""

    without: tuple[str, ...] = dataclasses.field(default=(), **_STATE)
    """The parts that are bypassed now."""

    optional_parts: ClassVar[tuple[str, ...]] = ()


class MaskedLatents(Model):
    """A model that keeps only some of the channels at each position. Reports draw its map."""

    def importance_map(self, symbols: Mapping[str, np.ndarray]) -> Float[np.ndarray, "rows cols"] | None:
        """Returns the share of the channels that each position keeps, or None if its settings mask none."""
        raise TypeError(f"{type(self).__name__} must define importance_map")


class RoundingAboutMean(Model):
    """A model whose latents are ŷ = round(y - μ) + μ, as is usual in CompressAI.

    Write it like any other: pass y to `quantise`, and give the stream a `Gaussian`, `Laplace` or `Logistic`.
    The stream rounds y when it has the mean. It returns ŷ, which the synthesis reads too. Files hold ŷ
    within ±511.
    """

    about_mean: ClassVar[Any] = ("y",)
    """The names of those latents. The others are rounded to whole numbers."""

    def code(self, stream: Stream) -> None:
        stream.about_mean = tuple(self.about_mean)
        super().code(stream)

    def forward(self, images: Images, mode: Mode) -> Forward:
        quantise, keys = quantisers(mode.quantiser, mode.key)
        return self.decode(analysed(self, images, quantise), next(keys))

    def decode(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Forward:
        counted = self.count_bits(latents, key)
        return Forward(
            self.synthesise({x: y.value for x, y in counted.latents.items()}), counted.total_bits()
        )

    def count_bits(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Estimator:
        with multiplying_in("float32"):
            self.code(estimator := RoundingEstimator(latents, key))
        return estimator


class OneCanvas(Model):
    """A model that runs even a small picture on a whole tile, so that one compilation serves every size."""


_MARKS = {
    "at_level": RateLevels,
    "loss_weights": RateLevels,
    "tunes": Tunings,
    "choose_latents": OwnSearch,
    "lossless": LosslessCoding,
    "optional_parts": OptionalParts,
    "importance_map": MaskedLatents,
    "about_mean": RoundingAboutMean,
    "rounds_about_mean": RoundingAboutMean,
}


def require_capabilities(model: Model) -> None:
    """Refuses a class with a member that nothing would call, since it lacks the base class for it."""
    require_model(model)
    name = type(model).__name__
    for member, capability in _MARKS.items():
        if hasattr(type(model), member) and not isinstance(model, capability):
            raise LicjaxError(f"{name} defines {member}; derive it from licjax.models.{capability.__name__}")
    if hasattr(type(model), "judged"):
        raise LicjaxError(
            f"{name} defines judged, which licjax never calls; override forward instead, and return "
            "super().forward(images, mode)._replace(terms=...)"
        )


def level_count(model: Model) -> int:
    return model.levels if isinstance(model, RateLevels) else 1


def tunes_of(model: Model) -> tuple[Tune, ...]:
    return model.tunes if isinstance(model, Tunings) else ("psnr",)


def optional_parts_of(model: Model) -> tuple[str, ...]:
    return model.optional_parts if isinstance(model, OptionalParts) else ()


def about_mean_of(model: Model) -> tuple[str, ...]:
    return tuple(model.about_mean) if isinstance(model, RoundingAboutMean) else ()


def analysed(model: Model, images: Images, quantise: Quantise) -> dict[str, Quantised]:
    """Runs a bound model's analysis, and leaves unrounded the latents that its entropy model will round."""
    if not (names := about_mean_of(model)):
        return model.analyse(images, quantise)
    latents = {}
    for name, (exact, _) in model.analyse(images, lambda x: Quantised(x, x)).items():
        found = quantise(exact)
        noisy = jnp.where(found.scored == jnp.round(exact), exact, found.scored)
        latents[name] = Quantised(exact, noisy) if name in names else found
    return latents


def loss_weights_of(model: Model) -> LossWeights:
    return model.loss_weights() if isinstance(model, RateLevels) else (1.0, 1.0)


def at_level(model: Model, level: Int[Array | np.ndarray, "batch"]) -> Model:
    return model.clone(level=jnp.asarray(level)) if isinstance(model, RateLevels) else model


def at_middle_level(model: Model, batch: int = 1) -> Model:
    return at_level(model, jnp.full(batch, level_count(model) // 2))


def for_tuning(model: Model, tune: Tune | None) -> Model:
    return model.clone(tuning=tune) if isinstance(model, Tunings) else model


def for_grey(model: Model, grey: bool = True) -> Model:
    return model.clone(grey=grey) if isinstance(model, LosslessCoding) else model


def without_parts(model: Model, parts: tuple[str, ...]) -> Model:
    return model.clone(without=parts) if isinstance(model, OptionalParts) else model


def initial_params(model: Model, seed: int = 0) -> Params:
    """Draws the model's first parameters at random."""
    require_capabilities(model)
    images = jnp.zeros((1, model.stride, model.stride, 3))
    initialise = jax.jit(lambda key: at_level(model, jnp.zeros(1, jnp.int32)).init(key, images))
    return dict(initialise(jax.random.key(seed, impl="rbg"))["params"])
