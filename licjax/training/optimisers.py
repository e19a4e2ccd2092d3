"""Builds a stage's optimiser, from a name or from a user's own Optax transformation."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from licjax.compilation.compiler import barrier, on_cpu
from licjax.errors import LicjaxError
from licjax.models.model import Params
from licjax.training.config import Config, Stage, is_transformation
from licjax.training.soap import scale_by_soap

SOAP: dict[object, dict[str, Any]] = {
    "soap": {"refresh_every": 40},
    "soap_by_tap": {"refresh_every": 20, "b2": 0.95, "by_tap": True},
}


def make_optimiser(
    config: Config, stage: Stage, refreshes: bool = True, learning_rate: Any = 1.0
) -> optax.GradientTransformationExtraArgs:
    """Gives the uphill direction, which the step multiplies by the learning rate unless `takes_rate`."""
    clip = optax.identity() if config.max_gradient_norm is None else _clip(config.max_gradient_norm)
    if soap := SOAP.get(config.optimiser):
        parts = [clip, scale_by_soap(**soap if refreshes else {**soap, "refresh_every": None})]
    elif config.optimiser == "adam":
        parts = [clip, optax.scale_by_adam()]
    else:
        parts = [clip, own_optimiser(config, learning_rate), optax.scale(-1.0)]
    if stage.plateau_drops:
        # Its state is part of the optimiser's, so that a checkpoint holds how long the loss has stalled.
        plateau = optax.contrib.reduce_on_plateau(
            factor=stage.drop_factor,
            patience=stage.plateau_patience,
            accumulation_size=stage.plateau_window,
            min_scale=stage.drop_factor**stage.plateau_drops,
        )
        parts.append(plateau if on_cpu() else _without_branch(plateau))
    return optax.chain(*parts)


def takes_rate(config: Config) -> bool:
    return not isinstance(config.optimiser, str) and not is_transformation(config.optimiser)


def own_optimiser(config: Config, learning_rate: Any = 1.0) -> optax.GradientTransformation:
    given: Any = config.optimiser
    made = given if is_transformation(given) else given(learning_rate)
    if not is_transformation(made):
        raise LicjaxError(f"optimiser gives a {type(made).__name__}; return an Optax transformation")
    return made


def _without_branch(plateau: Any) -> optax.GradientTransformationExtraArgs:
    """Has `vmap` turn its branch into a selection, since a GPU would send the condition to the host."""

    def update(directions: Params, state: Any, params: Any, *, value: Array, **_: Any) -> tuple[Params, Any]:
        advance = jax.vmap(lambda state: plateau.update({}, state, value=value)[1])
        state = jax.tree.map(lambda x: x[0], advance(jax.tree.map(lambda x: x[None], state)))
        return jax.tree.map(lambda x: state.scale * x, directions), state

    return optax.GradientTransformationExtraArgs(plateau.init, update)


def _clip(limit: float) -> optax.GradientTransformationExtraArgs:
    """Does what `optax.clip_by_global_norm` does, and compiles in a fraction of the time."""

    def clipped(gradients: Params, state: Any, params: Any, *, norm: Array, **_: Any) -> tuple[Params, Any]:
        factor = barrier(limit / jnp.maximum(norm, limit))
        return jax.tree.map(lambda x: x * factor, gradients), state

    return optax.GradientTransformationExtraArgs(optax.identity().init, clipped)
