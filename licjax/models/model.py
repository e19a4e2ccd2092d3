"""What every model is: an analysis, an entropy model and a synthesis."""

import contextlib
import dataclasses
import math
import sys
import types
import typing
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt8

from licjax.entropy.stream import Estimator, Stream
from licjax.errors import LicjaxError
from licjax.layers.precision import multiplying_in
from licjax.layers.quantisers import Quantise, Quantised, Quantiser, quantise, quantisers
from licjax.records import check_choices, field_types

Images = Float[Array, "batch height width 3"]
"""RGB in [0, 1]."""
Emphasis = Float[Array, "batch height width"]
"""By how much training multiplies the error of each pixel."""
Latents = Mapping[str, Float[Array, "batch _ _ _"]]
Params = dict[str, Any]
Pixels = UInt8[np.ndarray, "height width channels"]
Tune = Literal["psnr", "perceptual"]

_STEP_SQUARED = 26  # Times 1/λ, in pixel levels: where rounding a transform has the slope of bpp + λ·MSE.

MAX_EFFORT = 4
NUDGES = "nudges"
"""A collection in which a module may put amounts that training adds to its parameters of the same names."""

ARCHITECTURES: dict[str, list[type["Model"]]] = {}
"""The subclasses of `Model` by name, newest first. A bundle names only these, so loading runs no code."""
_FILES: dict[type["Model"], str | None] = {}


class Forward(NamedTuple):
    """What a pass of the float model gives."""

    reconstruction: Images
    bits: Float[Array, "batch"]
    terms: Mapping[str, Float[Array, "batch"]] = MappingProxyType({})
    """The model's own `loss_terms`. One whose name ends in "rate" is in bits per pixel."""


class Mode(NamedTuple):
    """How a pass of the float model is run."""

    quantiser: Quantiser
    key: Array | None
    """None outside training."""
    emphasis: Emphasis | None


class Trunk(NamedTuple):
    """A trained g_a and g_s to start from. Their pixels are centred on 0, in units of the sample's step."""

    analysis: Params
    synthesis: Params
    spread: Float[np.ndarray, "latent"]
    """The root mean square of each latent channel, which falls from the first to the last."""


class Sample(NamedTuple):
    """What a model's start is fitted to."""

    images: Float[np.ndarray, "batch height width 3"]
    """Training crops, in [0, 1]."""
    step: float
    """The step, on that scale, at which rounding an orthonormal transform suits the loss."""
    emphasis: Float[np.ndarray, "batch height width"] | None = None
    """By how much training will multiply the error of each pixel, if it has boxes."""
    trunk: Trunk | None = None

    @classmethod
    def of(cls, images: Float[np.ndarray, "batch height width 3"], distortion_weight: float) -> Self:
        """For the loss bpp + λ·MSE."""
        return cls(images, math.sqrt(_STEP_SQUARED / distortion_weight) / 255)


class Model(nn.Module):
    """A codec's networks. A subclass sets `entropy_model` in `setup`, and defines `analyse` and `synthesise`.

    `entropy_model` is a module that is called with a `Stream`, and runs in integers when coding. The fields
    are the model's settings, and are stored in its bundle: numbers, text, and tuples of those.

    Example:
        ```python
        class Mine(Model):
            latent: int = 64
            stride = 16

            def setup(self):
                self.analysis, self.synthesis = Analysis(32, self.latent), Synthesis(32)
                self.entropy_model = Priors()

            def analyse(self, images, quantise):
                return {"y": quantise(self.analysis(images))}

            def synthesise(self, latents):
                return self.synthesis(latents["y"])
        ```
    """

    tile: int = dataclasses.field(default=1024, kw_only=True)
    """Images are coded in tiles of at most this many pixels a side, which bounds memory."""
    entropy_tile: int | None = dataclasses.field(default=None, kw_only=True)
    """The same for entropy coding, if it differs. Such tiles share no context, and are coded in parallel."""
    without: tuple[str, ...] = dataclasses.field(default=(), kw_only=True, metadata={"setting": False})
    """Which of its `optional_parts` a stage of training bypasses."""

    stride: ClassVar[int] = 64
    """Heights and widths must be multiples of this. The codec pads to it."""
    margin: ClassVar[int] = 64
    """How far the transforms see, in pixels: a multiple of `stride` by which their tiles overlap."""
    one_canvas: ClassVar[bool] = False
    """Whether even a small picture runs on a whole tile, so that one compilation serves every size."""
    levels: ClassVar[int] = 1
    """How many rates one set of weights serves. Level 0 is the lowest."""
    tunes: ClassVar[tuple[Tune, ...]] = ("psnr",)
    """What it can spend its bits on. Each takes an equal run of the levels, from its lowest rate up."""
    lossless: ClassVar[bool] = False
    optional_parts: ClassVar[tuple[str, ...]] = ()
    loss_terms: ClassVar[tuple[str, ...]] = ()
    """What a stage's loss may name besides "rate" and "distortion"."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        ARCHITECTURES.setdefault(cls.__name__, []).insert(0, cls)
        # A user's module is at hand only now, for its path and for annotations that are text.
        names = getattr(sys.modules.get(cls.__module__), "__dict__", {})
        _FILES[cls] = names.get("__file__")
        for field in (field for field in dataclasses.fields(cls) if isinstance(field.type, str)):
            with contextlib.suppress(NameError):
                holder = types.SimpleNamespace(__annotations__={"kind": field.type})
                field.type = typing.get_type_hints(holder, names)["kind"]

    def __post_init__(self) -> None:
        check_choices(self)
        fields = {field.name: field for field in dataclasses.fields(self)}
        built_in = next(kind for kind in type(self).__mro__ if issubclass(kind, Model) and is_built_in(kind))
        for name, kind in field_types(built_in).items():  # A user's own numbers may mean anything.
            least = fields[name].metadata.get("least", 0 if fields[name].default == 0 else 1)
            if kind in (int, int | None) and getattr(self, name) is not None and getattr(self, name) < least:
                raise LicjaxError(f"{name} is {getattr(self, name)}; it must be at least {least}")
        if self.tile % self.stride or self.tile <= 2 * self.margin:
            raise LicjaxError(
                f"tile is {self.tile}; give a multiple of {self.stride} above {2 * self.margin}"
            )
        if (self.entropy_tile or 0) % self.stride:
            raise LicjaxError(f"entropy_tile is {self.entropy_tile}; give a multiple of {self.stride}")
        super().__post_init__()

    @property
    def rounds_about_mean(self) -> bool:
        """Whether it has `AboutMean` distributions, so that the entropy model must round its latents."""
        return False

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        """The latents by name. Each is a grid over the image, of shape [batch, height, width, channels]."""
        raise TypeError(f"{type(self).__name__} must define analyse")

    def synthesise(self, latents: Latents) -> Images:
        """RGB in about [0, 1], from the latents by name."""
        raise TypeError(f"{type(self).__name__} must define synthesise")

    def reconstruct(self, latents: Latents) -> Images:
        """`synthesise` as the codec calls it. It needs no gradient, so it may take a quicker form."""
        return self.synthesise(latents)

    def code(self, stream: Stream) -> None:
        self.entropy_model(stream)

    def choose_latents(self, images: Images, effort: int) -> Latents:
        """The whole numbers to code. Override this for a search of your own, in place of the codec's."""
        return {name: latent.value for name, latent in self.analyse(images, quantise).items()}

    @nn.nowrap
    def extend(self, pixels: Pixels, widths: list[tuple[int, int]]) -> Pixels:
        """Pads a picture to the stride, by default with its edge."""
        zeros = getattr(self, "padding", None) == "constant"  # How models of the first release chose.
        return np.pad(pixels, widths, "constant" if zeros else "edge")

    @nn.nowrap
    def importance_map(self, symbols: Mapping[str, np.ndarray]) -> Float[np.ndarray, "rows cols"] | None:
        """The share of the channels that each position keeps, if the model masks some. Reports show it."""
        masked = getattr(self, "masked_latent", None)  # The same.
        return (symbols[masked] > 0).mean(axis=-1) if masked else None

    @nn.nowrap
    def at_level(self, level: Int[Array, "batch"]) -> Self:
        """The model set to a rate level for each image. One that has a single rate ignores it."""
        return self

    @nn.nowrap
    def for_tuning(self, tune: Tune) -> Self:
        """The model for the levels of one of its `tunes` alone, with the same parameters."""
        return self

    @nn.nowrap
    def for_grey(self) -> Self:
        """The model that codes grey pictures, with the same parameters. It may have fewer latents."""
        return self

    @nn.nowrap
    def start(self, params: Params, sample: Sample) -> None:
        """Changes freshly drawn `params`, NumPy arrays, so that the model is a working transform codec."""
        raise LicjaxError(f"{type(self).__name__} cannot start as a transform; give --config.start=random")

    @nn.nowrap
    def loss_weights(self) -> tuple[Float[Array, "batch"] | float, Float[Array, "batch"] | float]:
        """By what training multiplies the rate and the weighted distortion at the present level."""
        return 1.0, 1.0

    def __call__(
        self,
        images: Images,
        quantiser: Quantiser = "round",
        key: Array | None = None,
        emphasis: Emphasis | None = None,
    ) -> Forward:
        """The float model, as trained. Without a key, it rounds and counts the bits of every position."""
        return self.forward(images, Mode(quantiser, key, emphasis))

    def forward(self, images: Images, mode: Mode) -> Forward:
        """Override this to add `loss_terms`, or to pass gradients around a quantiser of the model's own."""
        quantise, keys = quantisers(mode.quantiser, mode.key)
        return self.judged(self.decode(self.analyse(images, quantise), next(keys)), images)

    def decode(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Forward:
        """The float model from the latents on."""
        reconstruction = self.synthesise({name: latent.value for name, latent in latents.items()})
        return Forward(reconstruction, self.estimate(latents, key))

    def judged(self, result: Forward, images: Images) -> Forward:
        """With those of its `loss_terms` that compare the reconstruction with the images."""
        return result

    def estimate(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Float[Array, "batch"]:
        return self.count_bits(latents, key).total_bits()

    def count_bits(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Estimator:
        estimator = Estimator(latents, key)
        with multiplying_in("float32"):
            self.code(estimator)
        return estimator


def is_built_in(kind: type[Model]) -> bool:
    return kind.__module__.startswith("licjax.")


def require_model(model: object) -> None:
    if isinstance(model, type) and issubclass(model, Model):
        raise LicjaxError(f"{model.__name__} is a class; give an instance, {model.__name__}()")
    if not isinstance(model, Model):
        raise LicjaxError(f"the model is a {type(model).__name__}; give an instance of licjax.models.Model")


def bare_params(params: Params) -> Params:
    """From the variables that Flax's `init` gives, too."""
    return params["params"] if params.keys() == {"params"} else params


def file_of(kind: type[Model]) -> str | None:
    """Where it was defined. A class from a notebook has no file."""
    return _FILES[kind]


def initial_params(model: Model, seed: int = 0) -> Params:
    require_model(model)
    images = jnp.zeros((1, model.stride, model.stride, 3))
    initialise = jax.jit(lambda key: model.at_level(jnp.zeros(1, jnp.int32)).init(key, images))
    return dict(initialise(jax.random.key(seed, impl="rbg"))["params"])


def started(model: Model, params: Params, sample: Sample) -> Params:
    """Freshly drawn `params`, changed so that the model codes this sample."""
    params = jax.tree.map(np.array, params)
    model.start(params, sample)
    return params
