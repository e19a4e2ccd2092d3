"""Builds the one compiled step of a stage."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import traverse_util
from jax import lax
from jaxtyping import Array, Float, Int

from licjax.compilation.compiler import barrier, compiler_options, float32_products, on_cpu
from licjax.models.capabilities import optional_parts_of
from licjax.models.model import Params
from licjax.training.config import Config, Stage, within_parts
from licjax.training.objective import Pixels, Scores, score
from licjax.training.optimisers import SOAP, make_optimiser, takes_rate
from licjax.training.soap import is_due, refreshed

_flat = functools.partial(traverse_util.flatten_dict, sep="/")
_nested = functools.partial(traverse_util.unflatten_dict, sep="/")


class State(NamedTuple):
    """All that a checkpoint holds."""

    params: Params
    optimiser: Any
    skipped: Int[Array, ""]
    """How many of the latest steps were not finite."""
    average: Params | None = None
    """The moving average of the parameters, if the config keeps one."""

    @property
    def weights(self) -> Params:
        """What validation scores, and the bundle holds."""
        return self.params if self.average is None else self.average


StageStep = Callable[[State, Pixels, int, int, float], tuple[State, Scores]]
"""Takes a state, a batch, the step's number in the run and in its stage, and the learning rate."""


class Gradients(NamedTuple):
    gradients: Params
    scores: Scores
    nudges: Params


def _norm(tensors: Params) -> Float[Array, ""]:
    """Takes the global norm as one sum, since a CPU would compile three loops for each tensor's own."""
    flat = jnp.concatenate([jnp.zeros(0), *(x.ravel() for x in jax.tree.leaves(tensors))])
    return jnp.sqrt(jnp.square(barrier(flat)).sum())


def plateau_scale(stage: Stage, state: State) -> Float[Array, ""] | float:
    """Returns the factor by which plateaus have lowered the stage's learning rate so far."""
    return state.optimiser[-1].scale.copy() if stage.plateau_drops else 1.0


def fresh_state(config: Config, params: Params, stage: Stage | None = None) -> State:
    """Returns the state with which a stage begins. The default stage has no frozen parts or plateaus."""
    stage = stage or Stage(steps=1)
    moments = jax.jit(make_optimiser(config, stage).init)(_optimised(config, stage, params))
    return State(params, moments, jnp.int32(0), jax.tree.map(jnp.copy, params) if config.ema else None)


def next_state(config: Config, before: State, stage: Stage) -> State:
    """Begins a stage. Its frozen parts take their average, so that the other parts are fitted to those."""
    params, average = jax.device_get((before.params, before.average))
    if average:
        frozen = within_parts(params, stage.frozen, optional_parts_of(config.model))
        params = _nested(_flat(params) | {name: x for name, x in _flat(average).items() if name in frozen})
    state = fresh_state(config, params, stage)
    return state._replace(average=average or state.average)


def _optimised(config: Config, stage: Stage, params: Params) -> Params:
    """Returns what the optimiser keeps moments for. Checkpoints of the other two hold frozen parts too."""
    if config.optimiser != "soap_by_tap":
        return params
    frozen = within_parts(params, stage.frozen, optional_parts_of(config.model))
    return _nested({name: x for name, x in _flat(params).items() if name not in frozen})


def find_gradients(
    config: Config,
    stage: Stage,
    params: Params,
    pixels: Pixels,
    step: Array,
    seed: Array | None = None,
    weight: Array | None = None,
) -> Gradients:
    """Differentiates the mean loss of a batch, one micro-batch at a time."""
    frozen, count = within_parts(params, stage.frozen, optional_parts_of(config.model)), config.micro_batches
    key = jax.random.fold_in(jax.random.key(config.seed if seed is None else seed), step)
    # Each image of the batch draws from its own slice of the levels, which steadies the gradient.
    spread = (jnp.arange(len(pixels)) + jax.random.uniform(key, (len(pixels),))) / len(pixels)
    levels = stage.levels(config.model)
    level = levels.start + (spread * len(levels)).astype(jnp.int32)

    def mean_loss(params: Params, pixels: Pixels, level: Array, key: Array) -> tuple[Array, Any]:
        flat = {name: lax.stop_gradient(x) if name in frozen else x for name, x in _flat(params).items()}
        params = _nested(flat)
        if (bits := config.bits_of(params, pixels)) is not None:
            return bits.mean(), (Scores(bits, bits, None, {}), {})
        scores, _, nudges = score(config, params, pixels, level, stage, key, weight)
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
    scores, nudges = jax.tree.map(lambda x: x.T.ravel(), scores), jax.tree.map(lambda x: x[-1], nudges)
    return Gradients(gradients, scores, nudges)


def make_step(
    config: Config, stage: Stage, sharding: jax.sharding.Sharding | None = None, *, refreshes: bool = True
) -> Callable[..., tuple[State, Scores]]:
    """Returns the function (state, pixels, step, learning rate, seed, λ) -> (state, scores).

    It consumes the old state. The last two default to the config's. As arguments, they let runs share it.
    """

    def update(state: State, found: Gradients, norm: Array, learning_rate: Array, step: Array) -> State:
        gradients, loss = _optimised(config, stage, found.gradients), found.scores.loss.mean()
        optimiser, moments = make_optimiser(config, stage, refreshes, learning_rate), state.optimiser
        if takes_rate(config):
            with contextlib.suppress(KeyError):  # With `optax.inject_hyperparams`, the state holds the rate.
                moments = optax.tree_utils.tree_set(moments, learning_rate=jnp.float32(learning_rate))
            learning_rate = jnp.float32(1)
        directions, optimiser_state = optimiser.update(
            gradients, moments, _optimised(config, stage, state.params), value=loss, norm=norm
        )
        frozen = within_parts(state.params, stage.frozen, optional_parts_of(config.model))
        faster = within_parts(state.params, config.faster, optional_parts_of(config.model))
        params, directions, nudges = map(_flat, (state.params, directions, found.nudges))
        for name in (name for name in params if name not in frozen):
            move = -learning_rate * (config.faster_by if name in faster else 1) * directions[name]
            params[name] += move + nudges[name] if name in nudges else move
        moved = State(_nested(params), optimiser_state, jnp.int32(0))
        if not config.ema:
            return moved
        share = jnp.maximum(1 - config.ema, 9 / (step + 10))  # Early on it forgets faster, as in TensorFlow.
        return moved._replace(
            average=jax.tree.map(lambda x, y: x + share * (y - x), state.average, moved.params)
        )

    def train_step(
        state: State, pixels: Array, step: Array, learning_rate: Array, *own: Array
    ) -> tuple[State, Scores]:
        with float32_products():
            found = find_gradients(config, stage, state.params, pixels, step, *own)
            norm = _norm(found.gradients)
            # With a selection for each tensor, XLA would compile this sum into every one of them.
            finite = jnp.isfinite(norm + found.scores.loss.sum())
            updated = functools.partial(update, state, found, norm, learning_rate, step)
            skipped = state._replace(skipped=state.skipped + 1)
            if on_cpu():
                return lax.cond(finite, updated, lambda: skipped), found.scores
            # A GPU would send the condition to the host, and wait for the branch.
            return jax.tree.map(functools.partial(jnp.where, finite), updated(), skipped), found.scores

    return jax.jit(train_step, donate_argnums=0, out_shardings=sharding, compiler_options=compiler_options())


def make_stage_step(config: Config, stage: Stage, sharding: jax.sharding.Sharding) -> StageStep:
    """Returns the step for a loop on the host.

    A GPU sends the condition of a branch to the host, and waits. So off the CPU, SOAP's bases are refreshed
    by a program of their own, which the host starts by its count of the steps.
    """
    every = None if on_cpu() else SOAP.get(config.optimiser, {}).get("refresh_every")
    train_step = make_step(config, stage, sharding, refreshes=not every)
    refresh = jax.jit(refreshed, donate_argnums=0, out_shardings=sharding)

    def advance(state: State, pixels: Pixels, step: int, within: int, rate: float) -> tuple[State, Scores]:
        state, scores = train_step(state, pixels, step, rate, config.seed, float(config.distortion_weight))
        if every and is_due(within + 1, every):
            with float32_products():
                state = refresh(state)
        return state, scores

    return advance
