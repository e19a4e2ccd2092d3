"""A training recipe, as data."""

import dataclasses
import itertools
import math
from typing import Any, Literal, Self

from licjax.errors import LicjaxError
from licjax.layers.linear import Precision
from licjax.layers.quantisers import Quantiser
from licjax.metrics import MS_SSIM_MIN_SIDE
from licjax.models import Model
from licjax.models.capabilities import MAX_EFFORT, Tune, optional_parts_of, tunes_of
from licjax.models.model import require_model
from licjax.quickstart.starts import start_of, startable
from licjax.records import check_choices
from licjax.shipped.lossless.model import Lossless2

Metric = Literal["mse", "ms_ssim"]

THIRDS = (1 / 3, 2 / 3)
"""The drops of a stage that spends equally long at three learning rates."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stage:
    """A run of steps with one loss, one set of moving parameters, and a fresh optimiser."""

    steps: int
    learning_rate: float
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
    loss: tuple[str, ...] = ("rate", "distortion")
    """The terms that are summed. A model may have more of its own."""
    quantiser: Quantiser | None = None
    """None takes the config's."""
    effort: int = 0
    """Above 0, the stage trains on the latents that the encoder picks at this effort, as constants."""
    tune: Tune | None = None
    """The one of the model's `tunes` at whose levels the stage trains. None takes all levels."""
    random_padding: int = 0
    """Up to how many rows and columns of half the batches become zero padding, as at a picture's edge."""
    crop_size: int | None = None
    """None takes the config's. Photos that are smaller than this sit the stage out."""

    def __post_init__(self) -> None:
        check_choices(self)
        _require_positive(self, "steps", "learning_rate", "drop_factor", "plateau_window", "plateau_patience")
        if self.plateau_drops < 0 or (self.plateau_drops and self.drop_factor >= 1):
            raise LicjaxError(
                "plateau_drops is negative or drop_factor does not lower the rate; give a number from 0, "
                "and a factor below 1"
            )
        if not all(0 <= fraction <= 1 for fraction in (*self.drops, self.warm_up, self.cool_down)):
            raise LicjaxError(
                "drops, warm_up and cool_down are fractions of a stage; give numbers from 0 to 1"
            )
        if not self.loss or self.random_padding < 0:
            raise LicjaxError("loss is empty or random_padding is negative; give a term, and a number from 0")
        if not 0 <= self.effort <= MAX_EFFORT:
            raise LicjaxError(f"effort is {self.effort}; give a number from 0 to {MAX_EFFORT}")

    def shortened(self, learning_rate: float) -> Self:
        """With the schedule of a short run: up to this rate, and down to zero over the second half."""
        return dataclasses.replace(
            self, learning_rate=learning_rate, drops=(), plateau_drops=0, warm_up=0.05, cool_down=0.5
        )

    def learning_rate_at(self, step: int) -> float:
        """For a step counted from the start of this stage."""
        rate = self.learning_rate * self.drop_factor ** sum(
            step >= round(at * self.steps) for at in self.drops
        )
        rising = (step + 1) / max(self.warm_up * self.steps, 1)
        falling = (self.steps - step) / max(self.cool_down * self.steps, 1)
        return rate * min(rising, falling, 1.0)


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
    examples: int = 0
    """For `Lossless2`: how many single pixels a batch takes from each picture, in place of a crop."""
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
    optimiser: Literal["adam", "soap", "soap_by_tap"] = "adam"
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
        _require_positive(
            self,
            "distortion_weight",
            "batch_size",
            "micro_batches",
            "faster_by",
            "crop_size",
            "checkpoint_every",
            "validate_every",
            "log_every",
        )
        if self.max_gradient_norm is not None:
            _require_positive(self, "max_gradient_norm")
        if not self.stages:
            raise LicjaxError("there are no stages; give at least one")
        if not 0 <= self.seed < 2**31:
            raise LicjaxError(f"seed is {self.seed}; give a number from 0 to {2**31 - 1}")
        if self.batch_size % self.micro_batches:
            raise LicjaxError(f"batch_size is {self.batch_size}; give a multiple of micro_batches")
        self._check_crop(self.crop_size, self._least_crop())
        for stage in self.stages:
            if stage.crop_size is not None:
                self._check_crop(stage.crop_size, self._least_crop() if "distortion" in stage.loss else 1)
        if self.examples and not (self.examples > 0 and isinstance(self.model, Lossless2)):
            raise LicjaxError(f"examples is {self.examples}; give 0, or a number above it for Lossless2")
        if self.box_weight is not None:
            _require_positive(self, "box_weight")
            if self.metric != "mse" or any(stage.random_padding for stage in self.stages):
                raise LicjaxError(
                    "boxes weight the squared error of whole crops; give metric mse, and no random_padding"
                )
        if self.ms_ssim_to_edges and any(stage.random_padding for stage in self.stages):
            raise LicjaxError("ms_ssim_to_edges mirrors whole crops; give no random_padding")
        for stage in self.stages:
            _require_among("loss term", stage.loss, ("rate", "distortion", *self.model.loss_terms))
            _require_among("optional part", stage.without, optional_parts_of(self.model))
            _require_among("tuning", (stage.tune,) if stage.tune else (), tunes_of(self.model))

    def _check_crop(self, side: int, least: int) -> None:
        if side % self.model.stride or side < 1:
            raise LicjaxError(f"crop_size is {side}; give a multiple of {self.model.stride}")
        if side < least:
            raise LicjaxError(f"crop_size is {side}; MS-SSIM and padding need at least {least}")

    def _least_crop(self) -> int:
        return (MS_SSIM_MIN_SIDE if self.metric == "ms_ssim" else 1) + max(
            stage.random_padding for stage in self.stages
        )

    @property
    def steps(self) -> int:
        return sum(stage.steps for stage in self.stages)

    def stage_of(self, step: int) -> Stage:
        """The stage that takes this step, counted from 1."""
        ends = itertools.accumulate(stage.steps for stage in self.stages)
        return next(stage for stage, end in zip(self.stages, ends, strict=True) if step <= end)

    def with_steps(self, steps: int) -> Self:
        """The same recipe with its stages scaled to this many steps in total. Each keeps at least one."""
        if steps < len(self.stages):
            raise LicjaxError(
                f"{steps} steps are too few; give at least {len(self.stages)}, one for each stage"
            )
        exact = itertools.accumulate(stage.steps * steps / self.steps for stage in self.stages)
        ends = [0]
        for later, end in zip(reversed(range(len(self.stages))), exact, strict=True):
            ends.append(min(max(round(end), ends[-1] + 1), steps - later))
        stages = (
            dataclasses.replace(stage, steps=end - start)
            for stage, (start, end) in zip(self.stages, itertools.pairwise(ends), strict=True)
        )
        return dataclasses.replace(self, stages=tuple(stages))

    def with_stage(self, index: int, **changes: Any) -> Self:
        stages = list(self.stages)
        stages[index] = dataclasses.replace(stages[index], **changes)
        return dataclasses.replace(self, stages=tuple(stages))

    def with_stage_steps(self, *steps: int) -> Self:
        stages = (
            dataclasses.replace(stage, steps=count) for stage, count in zip(self.stages, steps, strict=True)
        )
        return dataclasses.replace(self, stages=tuple(stages))

    def with_quick_start(
        self, steps: int = 50_000, learning_rate: float = 3e-4, faster: tuple[str, ...] = ()
    ) -> Self:
        """With all that gets a short run far, none of which is in the papers.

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
        """The usual --quick form: a narrow model, small crops, and short stages at a high learning rate."""
        highest = max(stage.learning_rate for stage in self.stages)
        stages = (
            dataclasses.replace(
                stage.shortened(learning_rate * stage.learning_rate / highest), crop_size=None
            )
            for stage in self.stages
        )
        side = max(crop_size, self._least_crop())
        return dataclasses.replace(
            self,
            model=model,
            stages=tuple(stages),
            batch_size=batch_size,
            crop_size=math.ceil(side / model.stride) * model.stride,
            checkpoint_every=500,
            validate_every=500,
            log_every=20,
        ).with_steps(steps)


def _require_among(kind: str, names: tuple[str, ...], choices: tuple[str, ...]) -> None:
    if unknown := set(names) - set(choices):
        raise LicjaxError(
            f"the model has no {kind} {min(unknown)!r}; choose from {', '.join(choices) or 'none'}"
        )


def _require_positive(record: object, *names: str) -> None:
    for name in names:
        if not getattr(record, name) > 0:
            raise LicjaxError(f"{name} is {getattr(record, name)}; give a number above 0")
