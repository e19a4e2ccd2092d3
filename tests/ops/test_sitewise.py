import jax
import numpy as np

from licjax.ops.sitewise import sitewise


def mixed(x, weights):
    return x * (x @ weights)


def test_a_large_map_goes_in_pieces_with_the_same_values_and_gradients():
    rng = np.random.default_rng(0)
    x, weights = (np.float32(rng.integers(-1, 2, shape)) for shape in ((2, 512, 768, 3), (3, 3)))

    def in_pieces(*arguments):
        return sitewise(mixed, *arguments)

    def results(function):
        result, pull_back = jax.vjp(function, x, weights)
        return function(x, weights), *pull_back(result)

    assert "while" in jax.jit(in_pieces).lower(x, weights).as_text()
    for ours, whole in zip(results(in_pieces), results(mixed), strict=True):
        np.testing.assert_array_equal(ours, whole)
