"""Defines `Config` and `Stage`, which describe a training recipe as data."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from flax import traverse_util
from flax.core import FrozenDict
from jaxtyping import Array, Float, Shaped

from licjax.errors import LicjaxError
from licjax.layers.linear import Precision
from licjax.layers.quantisers import Quantiser
from licjax.metrics import MS_SSIM_MIN_SIDE
from licjax.models.capabilities import level_count, optional_parts_of, without_parts
from licjax.models.model import Forward, Images, Mode, Model, Params, require_model
from licjax.quickstart.starts import start_of, startable
from licjax.records import check_choices

if TYPE_CHECKING:  # Grain takes long to import, and a config file does not need it.
    from licjax.training.data import Sampler, TrainingData

Metric = Literal["mse", "ms_ssim"]
Schedule = Callable[[Any], Any]
Optimiser = Callable[[float], Any] | tuple[Any, Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stage:
    """A run of steps with one loss, one set of moving parameters, and a fresh optimiser."""

    steps: int
    learning_rate: float | Schedule | None = None
    """A number, or an Optax schedule over this stage's steps. None if the config's optimiser has its own."""
    drops: tuple[float, ...] = ()
    """The fractions of the stage at which the learning rate is multiplied by `drop_factor`."""
    drop_factor: float = 0.1
    plateau_drops: int = 0
    """Up to how many times it is multiplied by `drop_factor` because the loss has stalled."""
    plateau_window: int = 1000
    """Over how many steps the training loss is averaged for that."""
    plateau_patience: int = 5
    """How many windows in a row without a new lowest mean are a plateau."""
    warm_up: float = 0.0
    """The first fraction of the stage, over which the learning rate rises linearly from zero."""
    cool_down: float = 0.0
    """The last fraction of the stage, over which it falls linearly to zero."""
    frozen: tuple[str, ...] = ()
    """The parts of the model that stay as they are, such as "analysis" or "entropy_model/context"."""
    without: tuple[str, ...] = ()
    """The model's optional parts that are bypassed, such as "post_filter"."""
    loss: tuple[str, ...] | Mapping[str, float] = ("rate", "distortion")
    """The terms that are summed, or each with its weight. That of "distortion" comes on top of λ."""
    quantiser: Quantiser | None = None
    """None takes the config's."""
    random_padding: int = 0
    """Up to how many rows and columns of half the batches become zero padding, as at a picture's edge."""
    crop_size: int | None = None
    """None takes the config's. Photos that are smaller than this sit the stage out."""

    def __post_init__(self) -> None:
        check_choices(self)
        _require_positive(self, "steps", "drop_factor", "plateau_window", "plateau_patience")
        if not callable(self.learning_rate):
            _require_positive(self, "learning_rate")
        if isinstance(self.loss, Mapping):
            object.__setattr__(self, "loss", FrozenDict(self.loss))  # A stage must be hashable.
            if not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in self.weights.values()):
                raise LicjaxError("a weight in loss is no finite number; give one for each term")
        if self.plateau_drops < 0 or (self.plateau_drops and self.drop_factor >= 1):
            raise LicjaxError(
                "plateau_drops is negative or drop_factor does not lower the rate; give a number from 0, "
                "and a factor below 1"
            )
        if not all(0 <= fraction <= 1 for fraction in (*self.drops, self.warm_up, self.cool_down)):
            raise LicjaxError("drops, warm_up and cool_down are fractions; give numbers from 0 to 1")
        if not self.loss or self.random_padding < 0:
            raise LicjaxError("loss is empty or random_padding is negative; give a term, and a number from 0")

    @property
    def weights(self) -> dict[str, float]:
        return dict(self.loss) if isinstance(self.loss, Mapping) else dict.fromkeys(self.loss, 1.0)

    def with_steps(self, steps: int) -> Self:
        """Changes its length, and stretches an Optax schedule alike."""
        given, factor = self.learning_rate, self.steps / steps
        rate = (lambda step: given(step * factor)) if callable(given) and factor != 1 else given
        return dataclasses.replace(self, steps=steps, learning_rate=rate)

    def shortened(self, learning_rate: float | None) -> Self:
        """Gives it the schedule of a short run: up to this rate, and down to zero over the second half."""
        return dataclasses.replace(
            self, learning_rate=learning_rate, drops=(), plateau_drops=0, warm_up=0.05, cool_down=0.5
        )

    def learning_rate_at(self, step: int) -> float:
        """Returns the learning rate of a step that is counted from the start of this stage."""
        drops = sum(step >= round(at * self.steps) for at in self.drops)
        rising = (step + 1) / max(self.warm_up * self.steps, 1)
        falling = (self.steps - step) / max(self.cool_down * self.steps, 1)
        given = float(self.learning_rate(step)) if callable(self.learning_rate) else self.learning_rate
        return (1.0 if given is None else given) * self.drop_factor**drops * min(rising, falling, 1.0)

    def sampled_rates(self) -> list[float]:
        """Returns the learning rate at 17 even places, which tell one Optax schedule from another."""
        return [self.learning_rate_at(round(x * (self.steps - 1) / 16)) for x in range(17)]

    def prepare(self, model: Model) -> Model:
        """Returns the model as this stage runs it, and refuses one that lacks what the stage names."""
        require_among("loss term", tuple(self.loss), ("rate", "distortion", *model.loss_terms))
        require_among("optional part", self.without, optional_parts_of(model))
        return without_parts(model, self.without)

    def levels(self, model: Model) -> range:
        """Returns the rate levels that this stage trains."""
        return range(level_count(model))

    def forward(self, model: Model, images: Images, mode: Mode) -> Forward:
        """Runs a model that is bound to its parameters on one batch."""
        return model(images, *mode)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """A recipe: a model, its loss, and the stages of its training.

    Example:
        ```python
        Config(model=Minnen2018(), distortion_weight=0.01, stages=(Stage(steps=100_000, learning_rate=1e-4),))
        ```
    """

    model: Model
    stages: tuple[Stage, ...]
    distortion_weight: float = 1.0
    """λ in loss = bpp + λ·D, where D is the MSE on the 0-255 scale, or 1 - MS-SSIM."""
    metric: Metric = "mse"
    ms_ssim_to_edges: bool = False
    """Whether MS-SSIM in training counts the pixels at a crop's edges like all others."""
    quantiser: Quantiser = "noise"
    count_escapes: bool = False
    """Whether the rate charges an outlier what it costs in a file, instead of by the density's far tail."""
    batch_size: int = 8
    """Over all devices and hosts."""
    micro_batches: int = 1
    """Over how many parts of a batch the gradient is accumulated, to save memory."""
    crop_size: int = 256
    crops_by_area: bool = False
    """Whether larger photos are cropped more often."""
    grey: bool = False
    """Whether to train on the photos' luma."""
    box_weight: float | None = None
    """ω, by which errors inside boxes are multiplied. None trains without boxes."""
    generated_boxes: bool = False
    """Whether to make boxes up if there is no file of them."""
    transform_precision: Precision = "float32"
    """Of the products in all linear layers outside the entropy model, in training."""
    start: Literal["random", "transform", "trunk"] = "random"
    """The first weights. "transform" makes the model a working transform codec, fitted to training crops.
    "trunk" does so with the g_a and g_s of `init_from`, which may be another system."""
    optimiser: Literal["adam", "soap", "soap_by_tap"] | Optimiser = "adam"
    """A name; a function of the learning rate, such as `optax.adamw`; or a whole Optax transformation."""
    ema: float | None = None
    """The decay of an average of the weights, such as 0.999. Validation and the bundle then use that."""
    faster: tuple[str, ...] = ()
    """The parts whose learning rate is `faster_by` times the stage's."""
    faster_by: float = 4.0
    max_gradient_norm: float | None = 1.0
    seed: int = 0
    checkpoint_every: int = 5000
    validate_every: int = 5000
    log_every: int = 100

    def __post_init__(self) -> None:
        require_model(self.model)
        check_choices(self)
        _require_positive(self, "distortion_weight", "box_weight", "faster_by", "max_gradient_norm")
        _require_positive(self, "batch_size", "micro_batches", "crop_size")
        _require_positive(self, "checkpoint_every", "validate_every", "log_every")
        if not self.stages:
            raise LicjaxError("there are no stages; give at least one")
        if self.ema is not None and not 0 < self.ema < 1:
            raise LicjaxError(f"ema is {self.ema}; give a decay between 0 and 1, such as 0.999")
        if is_transformation(self.optimiser) and any(x.learning_rate is not None for x in self.stages):
            raise LicjaxError(
                "the optimiser has its own learning rate; give the stages none, or give a function such as "
                "optax.adamw, uncalled"
            )
        if not is_transformation(self.optimiser) and any(x.learning_rate is None for x in self.stages):
            raise LicjaxError("a stage has no learning_rate; give a number, or an Optax schedule")
        if not 0 <= self.seed < 2**31:
            raise LicjaxError(f"seed is {self.seed}; give a number from 0 to {2**31 - 1}")
        if self.batch_size % self.micro_batches:
            raise LicjaxError(f"batch_size is {self.batch_size}; give a multiple of micro_batches")
        pads = any(stage.random_padding for stage in self.stages)
        if self.box_weight and (self.metric != "mse" or pads):
            raise LicjaxError(
                "boxes weight the squared error of whole crops; give mse, and no random_padding"
            )
        if self.ms_ssim_to_edges and pads:
            raise LicjaxError("ms_ssim_to_edges mirrors whole crops; give no random_padding")
        self._check_crop(self.crop_size, self._least_crop())
        for stage in self.stages:
            stage.prepare(self.model)
            if stage.crop_size is not None:
                self._check_crop(stage.crop_size, self._least_crop() if "distortion" in stage.loss else 1)

    def _check_crop(self, side: int, least: int) -> None:
        if side % self.model.stride or side < 1:
            raise LicjaxError(f"crop_size is {side}; give a multiple of {self.model.stride}")
        if side < least:
            raise LicjaxError(f"crop_size is {side}; MS-SSIM and padding need at least {least}")

    def _least_crop(self) -> int:
        padding = max(stage.random_padding for stage in self.stages)
        return (MS_SSIM_MIN_SIDE if self.metric == "ms_ssim" else 1) + padding

    @property
    def steps(self) -> int:
        return sum(stage.steps for stage in self.stages)

    def stage_of(self, step: int) -> Stage:
        """Returns the stage that takes this step, counted from 1."""
        ends = itertools.accumulate(stage.steps for stage in self.stages)
        return next(stage for stage, end in zip(self.stages, ends, strict=True) if step <= end)

    def sampler(self, images: "TrainingData") -> "Sampler | None":
        """A subclass may return a function that draws something else than a crop from a photo."""
        return None

    def bits_of(self, params: Params, batch: Shaped[Array, "batch ..."]) -> Float[Array, "batch"] | None:
        """Such a subclass returns the bits per pixel of what it drew, which are then the loss."""
        return None

    def with_steps(self, steps: int) -> Self:
        """Scales the stages to this many steps in total. Each keeps at least one."""
        if steps < len(self.stages):
            raise LicjaxError(f"{steps} steps are too few; give at least {len(self.stages)}, one a stage")
        exact = itertools.accumulate(stage.steps * steps / self.steps for stage in self.stages)
        ends = [0]
        for later, end in zip(reversed(range(len(self.stages))), exact, strict=True):
            ends.append(min(max(round(end), ends[-1] + 1), steps - later))
        stages = (
            stage.with_steps(end - start)
            for stage, (start, end) in zip(self.stages, itertools.pairwise(ends), strict=True)
        )
        return dataclasses.replace(self, stages=tuple(stages))

    def with_quick_start(
        self, steps: int = 50_000, learning_rate: float = 3e-4, faster: tuple[str, ...] = ()
    ) -> Self:
        """Adds all that gets a short run far, none of which is in the papers.

        The model starts as a transform codec, and SOAP trains it. Every stage rises
        to this learning rate, and cools down.
        """
        model = startable(self.model)
        return dataclasses.replace(
            self,
            model=model,
            start="transform" if start_of(model) else "random",
            optimiser="soap_by_tap",
            faster=faster,
            count_escapes=True,
            stages=tuple(stage.shortened(learning_rate) for stage in self.stages),
        ).with_steps(steps)

    def shrunk(
        self,
        model: Model,
        steps: int = 2000,
        *,
        crop_size: int = 128,
        batch_size: int = 4,
        learning_rate: float = 2e-3,
    ) -> Self:
        """Returns the usual --quick recipe: a narrow model, small crops, and short stages at a high rate."""
        peaks: list[Any] = [
            max(x.sampled_rates()) if callable(x.learning_rate) else x.learning_rate for x in self.stages
        ]
        rates = [x and learning_rate * x / max(filter(None, peaks)) for x in peaks]
        stages = (stage.shortened(rate) for stage, rate in zip(self.stages, rates, strict=True))
        return dataclasses.replace(
            self,
            model=model,
            stages=tuple(dataclasses.replace(stage, crop_size=None) for stage in stages),
            batch_size=batch_size,
            crop_size=math.ceil(max(crop_size, self._least_crop()) / model.stride) * model.stride,
            checkpoint_every=500,
            validate_every=500,
            log_every=20,
        ).with_steps(steps)


def is_transformation(optimiser: object) -> bool:
    return hasattr(optimiser, "init") and hasattr(optimiser, "update")


def within_parts(params: Params, parts: tuple[str, ...], optional: tuple[str, ...] = ()) -> set[str]:
    """Returns the names of the parameters in these parts. The model may lack the `optional` ones."""
    names = traverse_util.flatten_dict(params, sep="/")
    within = {part: {name for name in names if f"{name}/".startswith(f"{part}/")} for part in parts}
    if missing := [part for part in parts if not within[part] and part not in optional]:
        raise LicjaxError(f"the model has no part {missing[0]!r}; choose from {', '.join(params)}")
    return set().union(*within.values())


def require_among(kind: str, names: tuple[str, ...], choices: tuple[str, ...]) -> None:
    if unknown := set(names) - set(choices):
        listed = ", ".join(choices) or "none"
        raise LicjaxError(f"the model has no {kind} {min(unknown)!r}; choose from {listed}")


def _require_positive(record: object, *names: str) -> None:
    for name in names:
        if (value := getattr(record, name)) is not None and not value > 0:
            raise LicjaxError(f"{name} is {value}; give a number above 0")
