"""Softmax, layer normalisation, pooling and attention, in floats and in integers."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from licjax.entropy.integers import to_integers
from licjax.integer import fixed
from licjax.layers import LayerNorm, Pool, WindowAttention, softmax
from licjax.layers.canvas import Canvas

LAYERS = {
    "softmax": nn.Sequential([softmax]),
    "layer norm": LayerNorm(),
    "mean of squares": Pool(2),
    "maximum of squares": Pool(2, maximum=True),
    "mean": Pool(),
    "maximum": Pool(maximum=True),
    "attention": WindowAttention(heads=2, window=4),
    "shifted attention": WindowAttention(heads=2, window=4, shift=2),
}


def drawn(layer, spread=1.0):
    rng = np.random.default_rng(0)
    x = np.float32(np.rint(rng.normal(-spread, spread, (2, 6, 10, 12)) * fixed.ONE) / fixed.ONE)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x).get("params", {})
    return jax.tree.map(lambda like: np.float32(rng.normal(0, 0.3, like.shape)), shapes), x


@pytest.mark.parametrize(
    ("name", "spread"),
    [*((name, 1) for name in LAYERS), ("layer norm", 0.02), ("layer norm", 50), ("softmax", 50)],
)
def test_the_twin_gives_the_floats_result_on_any_canvas(name, spread):
    params, x = drawn(layer := LAYERS[name], spread)
    integers, variables = fixed.from_float(x), {fixed.INTEGERS: to_integers(params)}
    expected, found = jax.jit(layer.apply)({"params": params}, x), jax.jit(layer.apply)(variables, integers)
    assert (
        found.dtype == np.int32 and np.abs(found / fixed.ONE - expected).max() < 0.05 * np.abs(expected).max()
    )
    with Canvas((16, 16), jnp.array([6, 10])).use():
        larger = np.pad(integers, [(0, 0), (0, 10), (0, 6), (0, 0)], constant_values=9000)
        on_canvas = jax.jit(layer.apply)(variables, larger)
    np.testing.assert_array_equal(on_canvas[:, : found.shape[1], : found.shape[2]], found)


def test_layer_norm_is_flaxs():
    params, x = drawn(LayerNorm())
    expected = nn.LayerNorm(epsilon=2**-10).apply({"params": params}, x)
    np.testing.assert_allclose(LayerNorm().apply({"params": params}, x), expected, atol=1e-5)


def test_a_shifted_window_attends_to_its_positions_on_the_picture():
    params, x = drawn(layer := WindowAttention(heads=1, window=4, shift=2))
    window = x[0, :2, 2:6].reshape(8, 12)
    queries, keys, values = np.split(
        window @ params["inputs"]["kernel"] + params["inputs"]["bias"][None], 3, 1
    )
    rows, cols = np.divmod(np.arange(8), 4)
    bias = params["position"].reshape(7, 7)[rows[:, None] - rows[None] + 3, cols[:, None] - cols[None] + 3]
    mixed = jax.nn.softmax(queries @ keys.T / 12**0.5 + bias) @ values
    expected = mixed @ params["outputs"]["kernel"] + params["outputs"]["bias"][None]
    found = jax.jit(layer.apply)({"params": params}, x)[0, :2, 2:6]
    np.testing.assert_allclose(found.reshape(8, 12), expected, atol=0.05)
