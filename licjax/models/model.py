"""What every model is: an analysis, an entropy model and a synthesis."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from licjax.entropy.stream import Estimator, Stream
from licjax.errors import LicjaxError
from licjax.layers.quantisers import Quantise, Quantised, Quantiser, quantise
from licjax.records import field_types

Images = Float[Array, "batch height width 3"]
"""RGB in [0, 1]."""
Latents = Mapping[str, Float[Array, "batch _ _ _"]]
Params = dict[str, Any]

MAX_EFFORT = 4

ARCHITECTURES: dict[str, type["Model"]] = {}
"""Every subclass of `Model`, by name. A bundle can name nothing else, so loading one runs no code."""


class Forward(NamedTuple):
    reconstruction: Images
    bits: Float[Array, "batch"]


class Model(nn.Module):
    """A subclass defines `analyse` and `synthesise`, and sets `entropy_model` in `setup`.

    `entropy_model` is a module called with a `Stream`. Everything under it runs in integers when coding.
    Fields are the model's settings and are stored in its bundle: numbers, text, and tuples of those.
    """

    tile: int = dataclasses.field(default=1024, kw_only=True)
    """Images are coded in tiles of at most this many pixels a side, which bounds memory."""

    stride: ClassVar[int] = 64
    """Heights and widths must be multiples of this. The codec pads to it."""
    margin: ClassVar[int] = 64
    """How far the transforms see, in pixels: a multiple of `stride` by which their tiles overlap."""
    levels: ClassVar[int] = 1
    """How many rates one set of weights serves. Level 0 is the lowest."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        ARCHITECTURES[cls.__name__] = cls

    def __post_init__(self) -> None:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        for name, kind in field_types(self).items():
            least = 0 if defaults[name] == 0 else 1
            if kind in (int, int | None) and getattr(self, name) is not None and getattr(self, name) < least:
                raise LicjaxError(f"{name} is {getattr(self, name)}; it must be at least {least}")
        if self.tile % self.stride or self.tile <= 2 * self.margin:
            raise LicjaxError(
                f"tile is {self.tile}; give a multiple of {self.stride} above {2 * self.margin}"
            )
        super().__post_init__()

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        """The latents by name. Each is a grid over the image, of shape [batch, height, width, channels]."""
        raise TypeError(f"{type(self).__name__} must define analyse")

    def synthesise(self, latents: Latents) -> Images:
        raise TypeError(f"{type(self).__name__} must define synthesise")

    def code(self, stream: Stream) -> None:
        self.entropy_model(stream)

    def choose_latents(self, images: Images, effort: int) -> Latents:
        """The whole numbers to code. A model may search for better ones than the rounded analysis."""
        return {name: latent.value for name, latent in self.analyse(images, quantise).items()}

    @nn.nowrap
    def at_level(self, level: Int[Array, "batch"]) -> Self:
        """The model set to a rate level for each image. One that has a single rate ignores it."""
        return self

    @nn.nowrap
    def loss_weights(self) -> tuple[Float[Array, "batch"] | float, Float[Array, "batch"] | float]:
        """By what training multiplies the rate and the weighted distortion at the present level."""
        return 1.0, 1.0

    def __call__(self, images: Images, quantiser: Quantiser = "round", key: Array | None = None) -> Forward:
        """The float model, as trained. Without a key, it rounds and counts the bits of every position."""
        drawn = 0

        def next_key() -> Array | None:
            nonlocal drawn
            drawn += 1
            return None if key is None else jax.random.fold_in(key, drawn)

        latents = self.analyse(images, lambda x: quantise(x, quantiser, next_key()))
        return self.decode(latents, next_key())

    def decode(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Forward:
        """The float model from the latents on."""
        estimator = Estimator(latents, key)
        self.code(estimator)
        reconstruction = self.synthesise({name: latent.value for name, latent in latents.items()})
        return Forward(reconstruction, estimator.total_bits())


def initial_params(model: Model, seed: int = 0) -> Params:
    images = jnp.zeros((1, model.stride, model.stride, 3))
    initialise = jax.jit(lambda key: model.at_level(jnp.zeros(1, jnp.int32)).init(key, images))
    return dict(initialise(jax.random.key(seed, impl="rbg"))["params"])
