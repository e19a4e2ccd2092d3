"""The loss, and one jitted step of optimisation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import traverse_util
from jax import lax
from jaxtyping import Array, Float, Int, UInt8

from licjax import metrics
from licjax.errors import LicjaxError
from licjax.layers.quantisers import Quantised
from licjax.models.model import Images, Params
from licjax.training.config import Config, Stage
from licjax.training.soap import scale_by_soap


class State(NamedTuple):
    params: Params
    optimiser: Any
    skipped: Int[Array, ""]
    """How many of the latest steps were not finite."""


class Scores(NamedTuple):
    """For each image of a batch."""

    loss: Float[Array, "batch"]
    bpp: Float[Array, "batch"]
    psnr: Float[Array, "batch"]


def make_optimiser(config: Config) -> optax.GradientTransformation:
    """Gives the direction of a step. The learning rate is applied outside, so that it compiles once."""
    clip = (
        optax.identity()
        if config.max_gradient_norm is None
        else optax.clip_by_global_norm(config.max_gradient_norm)
    )
    return optax.chain(clip, scale_by_soap() if config.optimiser == "soap" else optax.scale_by_adam())


def fresh_state(config: Config, params: Params) -> State:
    return State(params, jax.jit(make_optimiser(config).init)(params), jnp.int32(0))


def score(
    config: Config,
    params: Params,
    pixels: UInt8[Array, "batch height width 3"],
    level: Int[Array, "batch"],
    stage: Stage | None = None,
    key: Array | None = None,
) -> tuple[Scores, Images]:
    """As a stage trains on these pixels, or without one, with true rounding and the whole loss."""
    images, model = pixels / jnp.float32(255), config.model.at_level(level)
    if stage and stage.effort:
        chosen = model.bind({"params": lax.stop_gradient(params)}).choose_latents(images, stage.effort)
        latents = {name: Quantised(x, x) for name, x in chosen.items()}
        reconstruction, bits = model.bind({"params": params}).decode(latents, key)
    else:
        quantiser = (stage.quantiser or config.quantiser) if stage else "round"
        reconstruction, bits = model.bind({"params": params})(images, quantiser, key)
    bpp = bits / (images.shape[1] * images.shape[2])
    mse = metrics.mse(reconstruction, images)
    distortion = 255**2 * mse if config.metric == "mse" else 1 - metrics.ms_ssim(reconstruction, images)
    rate_weight, distortion_weight = model.loss_weights()
    terms = {
        "rate": rate_weight * bpp,
        "distortion": distortion_weight * config.distortion_weight * distortion,
    }
    total = terms[stage.loss] if stage and stage.loss in terms else terms["rate"] + terms["distortion"]
    return Scores(total, bpp, -10 * jnp.log10(jnp.maximum(mse, 1e-10))), reconstruction


def frozen_mask(params: Params, parts: tuple[str, ...]) -> Params:
    """True for each parameter that lies within one of these parts."""
    names = list(traverse_util.flatten_dict(params, sep="/"))
    within = {part: {name for name in names if f"{name}/".startswith(f"{part}/")} for part in parts}
    for part, found in within.items():
        if not found:
            raise LicjaxError(f"the model has no part {part!r} to freeze; choose from {', '.join(params)}")
    return traverse_util.unflatten_dict(
        {name: any(name in found for found in within.values()) for name in names}, sep="/"
    )


def make_step(config: Config, stage: Stage) -> Callable[[State, Any, int, float], tuple[State, Scores]]:
    """The function (state, pixels, step, learning rate) -> (state, scores). It consumes the old state."""
    optimiser = make_optimiser(config)

    def train_step(state: State, pixels: Array, step: Array, learning_rate: Array) -> tuple[State, Scores]:
        frozen = frozen_mask(state.params, stage.frozen)
        key = jax.random.fold_in(jax.random.key(config.seed), step)
        # Each image of the batch draws from its own slice of the levels, which steadies the gradient.
        spread = (jnp.arange(len(pixels)) + jax.random.uniform(key, (len(pixels),))) / len(pixels)
        level = (spread * config.model.levels).astype(jnp.int32)

        def mean_loss(params: Params) -> tuple[Array, Scores]:
            params = jax.tree.map(lambda x, fixed: lax.stop_gradient(x) if fixed else x, params, frozen)
            scores, _ = score(config, params, pixels, level, stage, key)
            return scores.loss.mean(), scores

        (loss, scores), gradients = jax.value_and_grad(mean_loss, has_aux=True)(state.params)
        directions, optimiser_state = optimiser.update(gradients, state.optimiser, state.params)
        params = jax.tree.map(
            lambda x, direction, fixed: x if fixed else x - learning_rate * direction,
            state.params,
            directions,
            frozen,
        )
        finite = jnp.isfinite(loss) & jnp.isfinite(
            sum(jnp.square(x).sum() for x in jax.tree.leaves(gradients))
        )
        moved, skipped = (
            State(params, optimiser_state, jnp.int32(0)),
            state._replace(skipped=state.skipped + 1),
        )
        return jax.tree.map(lambda new, old: jnp.where(finite, new, old), moved, skipped), scores

    return jax.jit(train_step, donate_argnums=0)
