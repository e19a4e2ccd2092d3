import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from licjax.integer import fixed, portable
from licjax.layers import GDN, exp, leaky_relu, relu
from licjax.layers.activations import lower_bound
from licjax.layers.quantisers import quantise


@pytest.mark.parametrize(
    ("function", "reference", "low", "high"),
    [
        (portable.exp, math.exp, -30, 30),
        (portable.log, math.log, 1e-3, 1e3),
        (portable.tanh, math.tanh, -30, 30),
        (portable.softplus, lambda x: math.log1p(math.exp(x)), -30, 30),
        (portable.normal_cdf, lambda x: math.erfc(-x / math.sqrt(2)) / 2, -6, 6),
    ],
)
def test_portable_functions_agree_with_libm(function, reference, low, high):
    x = np.linspace(low, high, 1001)
    np.testing.assert_allclose(function(x), [reference(value) for value in x], rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("activation", [relu, leaky_relu, lambda x: leaky_relu(x, 0.2), exp])
def test_integer_activations_follow_the_float_ones(activation):
    x = np.arange(-12 * fixed.ONE, 12 * fixed.ONE, 7, dtype=np.int32)
    result = jax.jit(activation)(x)
    assert result.dtype == jnp.int32
    np.testing.assert_allclose(result / fixed.ONE, jax.jit(activation)(x / fixed.ONE), atol=2e-3)


def test_a_bounded_value_feels_only_the_gradient_that_frees_it():
    x, pull = jnp.array([0.0, 0.0, 2.0, 2.0]), jnp.array([1.0, -1.0, 1.0, -1.0])
    assert jax.grad(lambda x: (lower_bound(x, 1.0) * pull).sum())(x).tolist() == [0, -1, 1, -1]


@pytest.mark.parametrize(("inverse", "power"), [(False, -0.5), (True, 0.5)])
def test_gdn_starts_from_beta_1_and_gamma_a_tenth(inverse, power):
    x = np.float32([[1, -2, 3]])
    result, _ = jax.jit(GDN(inverse).init_with_output)(jax.random.key(0), x)
    np.testing.assert_allclose(result, x * (1 + 0.1 * x**2) ** power, rtol=1e-5)


def test_mixed_quantisation_reads_rounded_values_and_scores_noisy_ones():
    x, key = jnp.linspace(-3, 3, 1000), jax.random.key(0)
    mixed, noise = quantise(x, "mixed", key), quantise(x, "noise", key)
    np.testing.assert_array_equal(mixed.value, np.round(x))
    np.testing.assert_array_equal(mixed.scored, noise.value)
    assert 0.45 < np.abs(mixed.scored - x).max() <= 0.5
    assert (jax.grad(lambda x: quantise(x).value.sum())(x) == 1).all()
