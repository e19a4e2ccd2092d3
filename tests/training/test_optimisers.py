"""Optax's optimisers and schedules, the average of the weights, and weighted terms."""

import dataclasses
import functools
import signal

import jax
import numpy as np
import optax
import PIL.Image
import pytest
import specimens

import licjax
from licjax.codec.search import Objective
from licjax.compilation.compiler import in_plain_forms
from licjax.loading.sources import read_bundle
from licjax.training import Config, Stage
from licjax.training.interruption import Interrupted
from licjax.training.optimisers import make_optimiser
from licjax.training.step import State, find_gradients, fresh_state, make_step, next_state

COSINE = optax.cosine_decay_schedule(1e-2, 12)
PIXELS = specimens.photo(32, 32)[None]


def recipe(optimiser=optax.adamw, learning_rate=COSINE, **settings):
    stage = Stage(steps=12, learning_rate=learning_rate, loss={"rate": 2, "distortion": 3})
    usual = {"distortion_weight": 0.01, "batch_size": 1, "crop_size": 32, "stages": (stage,)}
    return Config(model=specimens.Plain(), optimiser=optimiser, **usual | settings)


@pytest.mark.parametrize(
    ("make", "is_whole"),
    [
        (functools.partial(optax.adamw, weight_decay=0.5), True),
        (functools.partial(optax.rmsprop, momentum=0.9), False),
        (optax.inject_hyperparams(optax.adam), False),
    ],
)
def test_steps_are_those_of_optax_and_the_average_follows_them(make, is_whole):
    theirs = make(COSINE)
    given = (theirs, None) if is_whole else (make, COSINE)
    config, params = (
        recipe(*given, ema=0.15, max_gradient_norm=None),
        specimens.bundle_of(specimens.Plain()).params(),
    )
    (stage,), average, moments = config.stages, params, theirs.init(params)
    state, step = fresh_state(config, jax.tree.map(jax.numpy.array, params), stage), make_step(config, stage)
    gradients = jax.jit(functools.partial(find_gradients, config, stage))
    for number, decay in enumerate([0.1, 0.15, 0.15]):
        state, scores = step(state, PIXELS, number, stage.learning_rate_at(number))
        updates, moments = theirs.update(gradients(params, PIXELS, number).gradients, moments, params)
        params = optax.apply_updates(params, updates)
        average = optax.incremental_update(params, average, 1 - decay)
    jax.tree.map(
        functools.partial(np.testing.assert_allclose, atol=1e-5),
        (state.params, state.average),
        (params, average),
    )
    np.testing.assert_allclose(
        scores.loss, 2 * scores.terms["rate"] + 0.03 * scores.terms["distortion"], 1e-5
    )


def test_a_stopped_run_resumes_exactly_and_another_optimiser_is_refused(folder):
    PIL.Image.fromarray(specimens.photo(64, 64)).save("a.png")
    config = recipe(ema=0.9)
    whole = licjax.train(config, "whole", "a.png")
    with pytest.raises(Interrupted):
        licjax.train(
            config, "run", "a.png", on_step=lambda x: x.step == 4 and signal.raise_signal(signal.SIGTERM)
        )
    for other in (
        recipe(optax.lion, ema=0.9),
        recipe(learning_rate=optax.cosine_decay_schedule(1e-2, 13), ema=0.9),
    ):
        with pytest.raises(licjax.LicjaxError, match="another optimiser or schedule"):
            licjax.train(other, "run", "a.png")
    np.testing.assert_equal(licjax.train(config, "run", "a.png").params, whole.params)

    plain = licjax.train(dataclasses.replace(config, ema=None), "plain", "a.png")
    assert not np.array_equal(plain.params["analysis"]["kernel"], whole.params["analysis"]["kernel"])
    assert b"train/terms/distortion" in next((folder / "whole/tensorboard").iterdir()).read_bytes()
    assert Objective.of(read_bundle("whole")).weight == pytest.approx(0.015)


def test_a_frozen_part_keeps_the_average_that_it_had():
    params = specimens.bundle_of(specimens.Plain()).params()
    before = State(params, None, 0, jax.tree.map(np.zeros_like, params))
    after = next_state(recipe(ema=0.9), before, Stage(steps=1, frozen=("analysis",)))
    assert not after.params["analysis"]["kernel"].any() and after.params["synthesis"]["kernel"].any()
    assert not after.average["synthesis"]["kernel"].any()


def test_a_schedule_stretches_with_its_stage():
    assert recipe().with_steps(120).stages[0].learning_rate_at(60) == pytest.approx(float(COSINE(6)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((optax.adam(1e-4), 1e-4), "has its own learning rate"),
        (("adam", None), "no learning_rate"),
        (("adamw",), "give one of"),
    ],
)
def test_a_learning_rate_must_be_given_once(arguments, cause):
    with pytest.raises(licjax.LicjaxError, match=cause):
        recipe(*arguments)


def test_off_the_cpu_plateaus_lower_the_rate_alike_without_a_branch():
    stage = Stage(steps=9, learning_rate=1, plateau_drops=2, plateau_window=2, plateau_patience=2)

    def directions():
        optimiser = make_optimiser(Config(model=specimens.Plain(), stages=(stage,)), stage)
        update = jax.jit(lambda state: optimiser.update(np.ones(1), state, None, value=1.0, norm=1.0))
        state, found = optimiser.init(np.ones(1)), []
        for _ in range(12):
            direction, state = update(state)
            found.append(float(direction[0]))
        return found, "stablehlo.case" in update.lower(state).as_text()

    with in_plain_forms(True):
        found, has_branch = directions()
    expected, cpu_has_branch = directions()
    assert cpu_has_branch and not has_branch
    assert found == pytest.approx(expected, rel=1e-5) and found[-1] == pytest.approx(0.01, rel=1e-3)
