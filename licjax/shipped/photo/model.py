"""Joins the parts of the photo model, and says what its rate level does to each."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from licjax.codec.layout import Layout
from licjax.codec.payload import PayloadCoder
from licjax.codec.sample_coder import OwnCoding, SampleCoder
from licjax.codec.transforms import Transforms
from licjax.coder import Coder, JaxCoder
from licjax.compilation.compiler import barrier, on_cpu
from licjax.entropy import Field, Stream
from licjax.integer import fixed
from licjax.layers import Quantise, Quantised, clear_margin
from licjax.layers.lapped import lapped
from licjax.layers.quantisers import quantise
from licjax.models import Forward, Images, Latents, Mode, OneCanvas, OptionalParts, OwnSearch, Params, Tunings
from licjax.shipped.arithmetic import add, concatenate
from licjax.shipped.photo import transform
from licjax.shipped.photo.coding import TwoWayCoder
from licjax.shipped.photo.context import Priors
from licjax.shipped.photo.faint_detail import refined_maps
from licjax.shipped.photo.perception import visible_error
from licjax.shipped.photo.restoration import Restoration, require_sizes
from licjax.shipped.photo.search import MIXED_PLANS, PLANS, search, with_dead_zone
from licjax.shipped.photo.steps import MAP_CHANNELS, Mapper, Setting, on_blocks, with_rate_slope

_LEVELS = 991
# The logarithm of the quantiser's step at each level of each tuning, in pixel levels. The eye's steps for
# fine colour are several times as wide, so its last levels fall faster, to end near the same fidelity.
_LOG_STEPS = np.concatenate(
    [
        np.interp(np.arange(_LEVELS), [0, _LEVELS - 1], [5.0, 1.1]),
        np.interp(np.arange(_LEVELS), [0, 750, _LEVELS - 1], [4.58, 2.345, 0.75]),
    ]
)
_MIDDLE = 3.0
_ERROR_BITS = 8.4  # What a squared error of one step costs in training, with the recipe's λ.
# For the eye, the distortion is the MSE and the visible error with these weights.
_MSE_SHARE, _VISIBLE_WEIGHT = 0.25, 4.3


class Photo2(Tunings, OwnSearch, OptionalParts, OneCanvas, OwnCoding):
    """The default model: a lapped transform with learned steps, context and restoration, at every rate."""

    hidden: int = 96
    """The width of the restoration network, a multiple of 16."""
    stages: int = 9
    eye_stages: int = dataclasses.field(default=3, kw_only=True, metadata={"least": 0})
    """Those of a quicker restoration for the perceptual tuning. With 0, one serves both tunings."""
    context: int = 64
    """The width of the entropy model."""
    tile: int = dataclasses.field(default=512, kw_only=True)
    entropy_tile: int | None = dataclasses.field(default=256, kw_only=True)
    looped: bool = dataclasses.field(default=False, metadata={"setting": False})
    """Whether the restoration runs in loops, which is quicker and has no gradient."""

    stride = 32
    margin = 32
    levels = 2 * _LEVELS
    optional_parts = ("eye_synthesis",)
    loss_terms = ("visible", "steps")

    def __post_init__(self) -> None:
        require_sizes(self, max(self.stages, self.eye_stages))
        super().__post_init__()

    def setup(self) -> None:
        self.mapper, self.entropy_model = Mapper(), Priors(self.context)
        self.synthesis = Restoration(self.hidden, self.stages)
        if self.eye_stages:
            self.eye_synthesis = Restoration(self.hidden, self.eye_stages)

    @nn.nowrap
    def loss_weights(self) -> tuple[Float[Array, "batch"], Float[Array, "batch"]]:
        # The first factor evens out the levels: a saving of 1% counts about the same at each.
        relative = self._step() / np.exp(_MIDDLE)
        return relative**0.8, relative**0.8 / relative**2 * jnp.where(self._for_eye(), _MSE_SHARE, 1)

    @nn.nowrap
    def sample_coder(self, params: Params, layout: Layout, coder: Coder) -> SampleCoder:
        # A subclass may have latents that `TwoWay` cannot code.
        kind = TwoWayCoder if type(self) is Photo2 and isinstance(coder, JaxCoder) else PayloadCoder
        transforms = Transforms(self.clone(looped=True), params, layout)
        return SampleCoder(transforms, kind(self, params, layout, coder))

    def analyse(self, images: Images, quantise: Quantise) -> dict[str, Quantised]:
        maps, _, exact = self._exact(images)
        return {name: quantise(y) for name, y in _with_maps(maps, _in_dead_zone(exact)).items()}

    def code(self, stream: Stream) -> None:
        self.entropy_model(stream, self._setting(fixed.INTEGERS in self.variables))

    def synthesise(self, latents: Latents) -> Images:
        maps, means = jnp.split(latents["top"], [MAP_CHANNELS], axis=-1)
        logs = self._logs(maps)
        x = {name: y * jnp.exp(logs[name]) for name, y in {**latents, "top": means}.items()}
        ac, ac_logs = (transform.ungrouped(barrier(y["fine"]), transform.GROUPS["fine"]) for y in (x, logs))
        dc_logs = transform.ungrouped(logs["coarse"], transform.GROUPS["coarse"]).mean(axis=-1)
        setting = jnp.broadcast_to(self._setting()[:, None, None], (*ac.shape[:3], 2))
        dc = transform.dc_planes(x["top"], x["coarse"])
        parts = barrier((ac, ac_logs, on_blocks(on_blocks(dc_logs))))
        planes, *others = (part(dc, *parts, setting, looped=self.looped) for part in self._restorations())
        if others:
            planes = jnp.where(self._for_eye()[:, None, None, None], planes, others[0])
        return transform.to_images(planes * self._step()[:, None, None, None])

    def _restorations(self) -> list[Restoration]:
        """Returns the tuning's restoration, or the eye's and then the other if a batch may hold both."""
        if not self.eye_stages or "eye_synthesis" in self.without or self.tuning == "psnr":
            return [self.synthesis]
        return [self.eye_synthesis] if self.tuning else [self.eye_synthesis, self.synthesis]

    def forward(self, images: Images, mode: Mode) -> Forward:
        return self._with_terms(super().forward(images, mode), images)

    def forward_chosen(self, images: Images, chosen: Latents, key: Array | None) -> Forward:
        return self._with_terms(super().forward_chosen(images, chosen, key), images)

    def _with_terms(self, result: Forward, images: Images) -> Forward:
        """Adds "visible", the rest of the distortion for the eye, and "steps", which trains only those."""
        weight, price = self.loss_weights()[0] * self._for_eye(), 3 * _ERROR_BITS / self._step() ** 2
        visible = _VISIBLE_WEIGHT * visible_error(images, result.reconstruction)
        rate, distortion = self._after_rounding(images)
        terms = {"visible": weight * price * visible, "steps": weight * (rate + price * distortion)}
        return result._replace(terms=terms)

    def choose_latents(self, images: Images, effort: int) -> Latents:
        maps, logs, exact = self._exact(images, keeps_faint_detail=self.tuning == "perceptual")
        rounded = {name: jnp.round(y) for name, y in _with_maps(maps, _in_dead_zone(exact)).items()}
        if not effort:
            return rounded
        (model, variables), top = self.unbind(), rounded.pop("top")
        plan = (PLANS[self.tuning] if self.tuning else MIXED_PLANS)[effort]
        # In training, an accelerator must not wait for the host at a loop or a condition.
        unrolled = not (on_cpu() or self.looped)
        restoring = model.clone(looped=not (plan.gradient or unrolled))
        scales = barrier({name: jnp.exp(-x) / self._step()[:, None, None, None] for name, x in logs.items()})

        def error(latents: Latents) -> tuple[Float[Array, ""], dict[str, Field]]:
            """For the eye, counts in each coefficient's step: the visible error drifts over generations."""
            copies = jnp.clip(restoring.bind(variables).synthesise(latents), 0, 1)
            planes = barrier(transform.to_planes(clear_margin(copies - images), centre=0))
            parts = transform.to_levels(lapped(planes, transform.BLOCK))
            misses = {name: x * scales[name] for name, x in parts.items()}
            totals = _totals(x**2 for x in misses.values()), _totals([planes**2]) / self._step() ** 2
            return jnp.where(self._for_eye(), *totals).sum(), misses

        def slopes(latents: Latents) -> dict[str, Field]:
            if not plan.gradient:
                return {name: 2 * x for name, x in error(latents)[1].items()}
            # The restoration magnifies changes of the means, so their true gradient would make them diverge.
            found, misses = jax.grad(error, has_aux=True)(latents)
            return {**found, "top": 2 * misses["top"]}

        count_bits: Any = functools.partial(model.apply, variables, method="count_bits")
        return search(
            {x: exact[x] for x in rounded}, top, self._for_eye(), count_bits, slopes, plan, unrolled
        )

    def _after_rounding(self, images: Images) -> tuple[Float[Array, "batch"], Float[Array, "batch"]]:
        """Estimates the rate and the eye's distortion, with no network but that of the steps."""
        _, logs, exact = self._exact(images)
        errors, bits = {}, {}
        for name, y in _in_dead_zone(exact).items():
            error, bits[name] = with_rate_slope(exact[name], jnp.round(y), logs[name], _ERROR_BITS)
            errors[name] = barrier(error * lax.stop_gradient(jnp.exp(logs[name])))
        planes = transform.to_plain_planes(errors) * self._step()[:, None, None, None]
        visible = visible_error(images, images + transform.to_images(planes, centre=0))
        distortion = _MSE_SHARE * (planes**2).mean(axis=(1, 2, 3)) + _VISIBLE_WEIGHT * visible
        return _totals(bits.values()) / images[0, ..., 0].size, distortion

    def _exact(self, images: Images, *, keeps_faint_detail: bool = False) -> tuple[Field, Latents, Latents]:
        """Returns the maps, the logarithms of their steps, and the coefficients in those steps."""
        planes, step = barrier(transform.to_planes(images)), self._step()[:, None, None, None]
        blocks = lapped(planes, transform.BLOCK)
        maps = quantise(self.mapper(blocks, self._setting())).value
        levels = barrier(transform.to_levels(blocks))
        if keeps_faint_detail:
            logs_of = functools.partial(self.entropy_model.curves, "fine", setting=self._setting())
            maps = barrier(refined_maps(maps, planes / step, levels["fine"] / step, self._setting(), logs_of))
        logs = self._logs(maps)
        return maps, logs, barrier({name: y * jnp.exp(-logs[name]) / step for name, y in levels.items()})

    def _logs(self, maps: Field) -> dict[str, Field]:
        logs = {x: self.entropy_model.curves(x, maps, self._setting()) for x in ("top", "coarse", "fine")}
        return barrier({**logs, "fine": on_blocks(barrier(logs["fine"]))})

    @nn.nowrap
    def _for_eye(self) -> Array:
        if self.tuning:  # As a constant, so that what serves the other tuning is not compiled.
            return jnp.full(len(self.level), self.tuning == "perceptual")
        return self.level >= _LEVELS

    @nn.nowrap
    def _step(self) -> Float[Array, "batch"]:
        return jnp.asarray(np.exp(_LOG_STEPS), jnp.float32)[self.level]

    @nn.nowrap
    def _setting(self, integers: bool = False) -> Setting:
        table = np.stack([np.arange(self.levels) >= _LEVELS, _MIDDLE - _LOG_STEPS], axis=1)
        return jnp.asarray(fixed.from_float(table) if integers else table.astype(np.float32))[self.level]


def _totals(parts: Iterable[Float[Array, "batch _ _ _"]]) -> Float[Array, "batch"]:
    return add(x.sum(axis=(1, 2, 3)) for x in parts)


def _in_dead_zone(exact: Latents) -> dict[str, Field]:
    return {name: y if name == "top" else with_dead_zone(y) for name, y in exact.items()}


def _with_maps(maps: Field, levels: Latents) -> dict[str, Field]:
    return {**levels, "top": concatenate(maps, levels["top"])}
