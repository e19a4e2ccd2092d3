"""The base class of every model: an analysis, an entropy model and a synthesis."""

import contextlib
import dataclasses
import sys
import types
import typing
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import numpy as np
from jaxtyping import Array, Float, UInt8

from licjax.entropy.stream import Estimator, Stream
from licjax.errors import LicjaxError
from licjax.layers.linear import multiplying_in
from licjax.layers.quantisers import Quantise, Quantised, Quantiser, quantisers
from licjax.records import check_choices, field_types

Images = Float[Array, "batch height width 3"]
"""RGB in [0, 1]."""
Emphasis = Float[Array, "batch height width"]
"""By how much training multiplies the error of each pixel."""
Latents = Mapping[str, Float[Array, "batch _ _ _"]]
Params = dict[str, Any]
Pixels = UInt8[np.ndarray, "height width channels"]

NUDGES = "nudges"
"""A collection in which a module may put amounts that training adds to its parameters of the same names."""

ARCHITECTURES: dict[str, list[type["Model"]]] = {}
"""The subclasses of `Model` by name, newest first. A bundle names only these, so loading runs no code."""
_FILES: dict[type["Model"], str | None] = {}


class Forward(NamedTuple):
    """The result of a pass of the float model."""

    reconstruction: Images
    bits: Float[Array, "batch"]
    terms: Mapping[str, Float[Array, "batch"]] = MappingProxyType({})
    """The model's own `loss_terms`. One whose name ends in "rate" is in bits per pixel."""


class Mode(NamedTuple):
    """The options of a pass of the float model."""

    quantiser: Quantiser
    key: Array | None
    """None outside training."""
    emphasis: Emphasis | None


class Model(nn.Module):
    """A codec's networks. A subclass sets `entropy_model` in `setup`, and defines `analyse` and `synthesise`.

    `entropy_model` is a module that is called with a `Stream`, and runs in integers when coding. The fields
    are the model's settings, and are stored in its bundle: numbers, text, and tuples of those. For many
    rates, lossless coding or a search, derive from one of the capabilities in `licjax.models` instead.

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

    stride: ClassVar[int] = 64
    """Heights and widths must be multiples of this. The codec pads to it."""
    margin: ClassVar[int] = 64
    """How far the transforms see, in pixels: a multiple of `stride` by which their tiles overlap."""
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
        for name, kind in field_types(built_in_base(self)).items():  # A user's own numbers may mean anything.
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

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        """Returns the latents by name, each a grid over the image: [batch, height, width, channels]."""
        raise TypeError(f"{type(self).__name__} must define analyse")

    def synthesise(self, latents: Latents) -> Images:
        """Returns RGB in about [0, 1], from the latents by name."""
        raise TypeError(f"{type(self).__name__} must define synthesise")

    def code(self, stream: Stream) -> None:
        """Hands every latent to the stream. Override this if the entropy model takes further arguments."""
        self.entropy_model(stream)

    @nn.nowrap
    def extend(self, pixels: Pixels, widths: list[tuple[int, int]]) -> Pixels:
        """Pads a picture to the stride, by default with its edge."""
        return np.pad(pixels, widths, "edge")

    def __call__(
        self,
        images: Images,
        quantiser: Quantiser = "round",
        key: Array | None = None,
        emphasis: Emphasis | None = None,
    ) -> Forward:
        """Runs the float model, as in training. Without a key, it rounds and counts every position's bits."""
        return self.forward(images, Mode(quantiser, key, emphasis))

    def forward(self, images: Images, mode: Mode) -> Forward:
        """Runs one pass of training. Override this to add `loss_terms`, or for a quantiser of your own."""
        quantise, keys = quantisers(mode.quantiser, mode.key)
        return self.decode(self.analyse(images, quantise), next(keys))

    def decode(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Forward:
        """Runs the float model from the latents on."""
        reconstruction = self.synthesise({name: latent.value for name, latent in latents.items()})
        return Forward(reconstruction, self.estimate(latents, key))

    def estimate(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Float[Array, "batch"]:
        """Returns the bits of each image. With a key, a context model may count a sample of positions."""
        return self.count_bits(latents, key).total_bits()

    def count_bits(self, latents: Mapping[str, Quantised], key: Array | None = None) -> Estimator:
        """Runs the float entropy model. The result's `bits` has the cost of each value, by latent."""
        estimator = Estimator(latents, key)
        with multiplying_in("float32"):
            self.code(estimator)
        return estimator


def is_built_in(kind: type[Model]) -> bool:
    return kind.__module__.startswith("licjax.")


def built_in_base(model: Model) -> type[Model]:
    return next(kind for kind in type(model).__mro__ if issubclass(kind, Model) and is_built_in(kind))


def require_model(model: object) -> None:
    if isinstance(model, type) and issubclass(model, Model):
        raise LicjaxError(f"{model.__name__} is a class; give an instance, {model.__name__}()")
    if not isinstance(model, Model):
        raise LicjaxError(f"the model is a {type(model).__name__}; give an instance of licjax.models.Model")


def bare_params(params: Params) -> Params:
    """Accepts parameters, or the variables that Flax's `init` gives, and returns the parameters."""
    return params["params"] if params.keys() == {"params"} else params


def file_of(kind: type[Model]) -> str | None:
    """Returns the file that defines a class. One from a notebook has none."""
    return _FILES[kind]
