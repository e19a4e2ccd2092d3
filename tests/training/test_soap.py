from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import specimens

from licjax.compilation.compiler import in_plain_forms
from licjax.models.capabilities import initial_params
from licjax.training import soap, step
from licjax.training.config_files import load_config
from licjax.training.devices import Devices
from licjax.training.soap import scale_by_soap


def remaining_loss(optimiser):
    """Of least squares on strongly correlated inputs, with one plain and one grouped kernel of its shape."""
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    x = (rng.normal(size=(200, 12)) * np.geomspace(1, 0.01, 12) @ turn).astype(np.float32)
    truth = rng.normal(size=(3, 12, 4)).astype(np.float32)
    params = {
        "plain": {"kernel": jnp.zeros((12, 4)), "bias": jnp.ones(4)},
        "grouped": {"kernel": jnp.zeros((2, 12, 4)), "bias": jnp.ones((2, 4))},
    }

    def loss(params):
        kernels = jnp.concatenate([params["plain"]["kernel"][None], params["grouped"]["kernel"]])
        biases = jnp.concatenate([params["plain"]["bias"][None], params["grouped"]["bias"]])
        return jnp.square(x[None] @ (kernels - truth)).mean() + jnp.square(biases).mean()

    def step(carry, rate):
        params, state = carry
        directions, state = optimiser.update(jax.grad(loss)(params), state)
        return (jax.tree.map(lambda x, direction: x - rate * direction, params, directions), state), None

    (params, _), _ = jax.lax.scan(step, (params, optimiser.init(params)), jnp.linspace(0.02, 0, 1000))
    return loss(params)


def test_soap_is_far_ahead_of_adam_when_inputs_are_correlated():
    assert remaining_loss(scale_by_soap()) < 0.05 * remaining_loss(optax.scale_by_adam())


def test_a_basis_for_the_taps_reaches_kernels_that_are_too_large_for_one_basis():
    """Least squares on inputs whose correlation is a product of one over taps and one over channels."""
    rng = np.random.default_rng(0)
    taps, inputs = (np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(1, 0.1, n) for n in (25, 42))
    truth = rng.normal(size=(5, 5, 42, 8)).astype(np.float32)

    def loss(params):
        error = (params["kernel"] - truth).reshape(25, 42, 8)
        return jnp.square(jnp.einsum("tio,ta,ib->abo", error, taps, inputs)).mean()

    def remaining(optimiser):
        def step(carry, rate):
            directions, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
            return (
                jax.tree.map(lambda x, direction: x - rate * direction, carry[0], directions),
                state,
            ), None

        params = {"kernel": jnp.zeros_like(truth), "bias": jnp.zeros(8)}
        return loss(jax.lax.scan(step, (params, optimiser.init(params)), jnp.linspace(0.05, 0, 600))[0][0])

    assert remaining(scale_by_soap(by_tap=True)) < 0.3 * remaining(scale_by_soap())


def test_an_accelerators_q_is_that_of_the_decomposition():
    x = np.random.default_rng(0).normal(size=(3, 20, 20)).astype(np.float32) * np.logspace(
        0, -6, 20, dtype="f4"
    )
    x[2] = np.eye(20)
    with in_plain_forms(True):
        np.testing.assert_allclose(soap._orthogonalised(x), jnp.linalg.qr(x)[0], atol=1e-5)


@pytest.mark.machines
def test_off_the_cpu_a_step_has_no_branch_and_ends_the_same(monkeypatch):
    config = load_config(str(Path(specimens.__file__).with_name("plain_config.py")), quick_start=True)
    stage, devices, pixels = config.stages[0], Devices(1), specimens.photo(64, 32).reshape(2, 32, 32, 3)

    def trained():
        state = devices.replicate(step.fresh_state(config, initial_params(config.model), stage))
        advance = step.make_stage_step(config, stage, devices.everywhere)
        for number in range(7, 12):
            state, _ = advance(state, pixels, number, number - 7, 1e-3)
        return state

    on_cpu = trained()
    monkeypatch.setattr(step, "on_cpu", lambda: False)
    monkeypatch.setattr(jax.lax, "cond", None)
    for x, y in zip(jax.tree.leaves(on_cpu.params), jax.tree.leaves(trained().params), strict=True):
        np.testing.assert_allclose(x, y, atol=2e-5)
