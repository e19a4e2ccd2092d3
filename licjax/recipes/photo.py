"""Defines the stage that trains `photo`, or another model with `Tunings` or its `OwnSearch`."""

import dataclasses

from jax import lax

from licjax.codec.rate import levels_of
from licjax.errors import LicjaxError
from licjax.models.capabilities import MAX_EFFORT, OwnSearch, Tune, for_tuning, tunes_of
from licjax.models.model import Forward, Images, Mode, Model
from licjax.training.config import Stage, require_among


@dataclasses.dataclass(frozen=True, kw_only=True)
class PhotoStage(Stage):
    """A stage that can train one tuning alone, or on the latents that the encoder's search picks."""

    effort: int = 0
    """Above 0, the stage trains on the latents that the encoder picks at this effort, as constants."""
    tune: Tune | None = None
    """The one of the model's `tunes` at whose levels the stage trains. None takes all levels."""

    def prepare(self, model: Model) -> Model:
        if not 0 <= self.effort <= MAX_EFFORT:
            raise LicjaxError(f"effort is {self.effort}; give a number from 0 to {MAX_EFFORT}")
        require_among("tuning", (self.tune,) if self.tune else (), tunes_of(model))
        return for_tuning(super().prepare(model), self.tune)

    def levels(self, model: Model) -> range:
        return levels_of(model, self.tune) if self.tune else super().levels(model)

    def forward(self, model: Model, images: Images, mode: Mode) -> Forward:
        if not (self.effort and isinstance(model, OwnSearch)):
            return super().forward(model, images, mode)
        constant = model.clone().bind({"params": lax.stop_gradient(model.variables["params"])})
        return model.forward_chosen(images, constant.choose_latents(images, self.effort), mode.key)
