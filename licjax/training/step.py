"""One jitted step of optimisation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import traverse_util
from jax import lax
from jaxtyping import Array, Int

from licjax.layers.compiler import compiler_options
from licjax.models.model import Params
from licjax.training.config import Config, Stage
from licjax.training.objective import Pixels, Scores, score
from licjax.training.parts import within_parts
from licjax.training.soap import scale_by_soap


class State(NamedTuple):
    params: Params
    optimiser: Any
    skipped: Int[Array, ""]
    """How many of the latest steps were not finite."""


class Gradients(NamedTuple):
    gradients: Params
    scores: Scores
    nudges: Params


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


def find_gradients(config: Config, stage: Stage, params: Params, pixels: Pixels, step: Array) -> Gradients:
    """Of the mean loss of a batch, accumulated over its micro-batches."""
    frozen, count = within_parts(params, stage.frozen), config.micro_batches
    key = jax.random.fold_in(jax.random.key(config.seed), step)
    # Each image of the batch draws from its own slice of the levels, which steadies the gradient.
    spread = (jnp.arange(len(pixels)) + jax.random.uniform(key, (len(pixels),))) / len(pixels)
    level = (spread * config.model.levels).astype(jnp.int32)

    def mean_loss(
        params: Params, pixels: Pixels, level: Array, key: Array
    ) -> tuple[Array, tuple[Scores, Params]]:
        params = jax.tree.map(lambda x, fixed: lax.stop_gradient(x) if fixed else x, params, frozen)
        scores, _, nudges = score(config, params, pixels, level, stage, key)
        return scores.loss.mean(), (scores, nudges)

    gradient = jax.grad(mean_loss, has_aux=True)
    if count == 1:
        gradients, (scores, nudges) = gradient(params, pixels, level, key)
        return Gradients(gradients, scores, nudges)

    def add(total: Params, micro_batch: tuple[Array, ...]) -> tuple[Params, tuple[Scores, Params]]:
        gradients, rest = gradient(params, *micro_batch)
        return jax.tree.map(lambda x, more: x + more / count, total, gradients), rest

    # Every count-th image, so that each micro-batch is spread over all the devices.
    parts = [x.reshape(-1, count, *x.shape[1:]).swapaxes(0, 1) for x in (pixels, level)]
    zeros = jax.tree.map(jnp.zeros_like, params)
    gradients, (scores, nudges) = lax.scan(add, zeros, (*parts, jax.random.split(key, count)))
    return Gradients(
        gradients, jax.tree.map(lambda x: x.T.ravel(), scores), jax.tree.map(lambda x: x[-1], nudges)
    )


def make_step(
    config: Config, stage: Stage, sharding: jax.sharding.Sharding | None = None
) -> Callable[[State, Any, int, float], tuple[State, Scores]]:
    """The function (state, pixels, step, learning rate) -> (state, scores). It consumes the old state."""
    optimiser = make_optimiser(config)

    def update(state: State, gradients: Params, nudges: Params, learning_rate: Array) -> State:
        directions, optimiser_state = optimiser.update(gradients, state.optimiser, state.params)
        moves = traverse_util.flatten_dict(jax.tree.map(lambda x: -learning_rate * x, directions))
        for name, nudge in traverse_util.flatten_dict(nudges).items():
            moves[name] += nudge
        params = jax.tree.map(
            lambda x, move, fixed: x if fixed else x + move,
            state.params,
            traverse_util.unflatten_dict(moves),
            within_parts(state.params, stage.frozen),
        )
        return State(params, optimiser_state, jnp.int32(0))

    def train_step(state: State, pixels: Array, step: Array, learning_rate: Array) -> tuple[State, Scores]:
        gradients, scores, nudges = find_gradients(config, stage, state.params, pixels, step)
        # With a selection for each tensor, XLA would compile this sum into every one of them.
        finite = jnp.isfinite(
            sum((jnp.square(x).sum() for x in jax.tree.leaves(gradients)), scores.loss.sum())
        )
        after = lax.cond(
            finite,
            lambda: update(state, gradients, nudges, learning_rate),
            lambda: state._replace(skipped=state.skipped + 1),
        )
        return after, scores

    return jax.jit(train_step, donate_argnums=0, out_shardings=sharding, compiler_options=compiler_options())
