import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from licjax.entropy.integers import to_integers
from licjax.integer import fixed
from licjax.layers import Conv, Dense, TransposedConv
from licjax.layers.canvas import Canvas

LAYERS = {
    "dense": Dense(5),
    "grouped": Dense(5, grouped=True),
    "conv": Conv(5, 3),
    "strided": Conv(5, 5, stride=2),
    "narrow_transposed": TransposedConv(3),
    "wide_transposed": TransposedConv(70),
}


def random_params(layer, x):
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x)["params"]
    return jax.tree.map(lambda leaf: rng.normal(0, 0.2, leaf.shape).astype(np.float32), shapes)


def test_a_strided_output_is_centred_on_an_even_input():
    kernel = np.zeros((5, 5, 1, 1), np.float32)
    kernel[2, 2] = 1
    x = np.arange(24, dtype=np.float32).reshape(1, 4, 6, 1)
    result = Conv(1, 5, stride=2).apply({"params": {"kernel": kernel, "bias": np.zeros(1)}}, x)
    np.testing.assert_array_equal(result, x[:, ::2, ::2])


@pytest.mark.parametrize("layer", LAYERS.values(), ids=LAYERS)
def test_the_integer_twin_is_within_a_percent_of_the_float_layer(layer):
    x = np.random.default_rng(1).normal(0, 5, (2, 4, 6, 7)).astype(np.float32)
    params = random_params(layer, x)
    expected = jax.jit(layer.apply)({"params": params}, x)
    result = jax.jit(layer.apply)({fixed.INTEGERS: to_integers(params)}, fixed.from_float(x))
    assert result.dtype == jnp.int32
    assert np.std(result / fixed.ONE - expected) < 0.01 * np.std(expected)


@pytest.mark.parametrize("weight", [0.0, 1e-4, 0.02, 3.0, 1e6])
def test_the_widest_sums_saturate_and_never_wrap(weight):
    inputs = 20_000
    params = {"kernel": np.full((inputs, 1), weight, np.float32), "bias": np.zeros(1, np.float32)}
    x = np.int32([[2**25], [-(2**25)]]).repeat(inputs, axis=1)
    result = jax.jit(Dense(1).apply)({fixed.INTEGERS: to_integers(params)}, x) / fixed.ONE
    expected = min(255 * inputs * weight, 2048)
    np.testing.assert_allclose(result[:, 0], [expected, -expected], rtol=0.1)


@pytest.mark.parametrize("inputs", [3, 48, 90])
def test_small_inputs_give_the_same_integers_up_to_their_limit_and_saturate_there(inputs):
    rng = np.random.default_rng(0)
    kernel = np.float32(0.1 * np.stack([np.ones(inputs), rng.choice([-1, 1], inputs), rng.random(inputs)], 1))
    integers = {fixed.INTEGERS: to_integers({"kernel": kernel, "bias": np.zeros(3, np.float32)})}
    limit = 8 * min(2**24 // (127 * inputs), 32639)
    x = np.int32(rng.integers([-limit, limit - 40, -2 * limit], [limit, limit, 2 * limit], (200, inputs, 3)))
    result = jax.jit(Dense(3, small_inputs=True).apply)(integers, x.swapaxes(1, 2))
    np.testing.assert_array_equal(
        result, jax.jit(Dense(3).apply)(integers, x.swapaxes(1, 2).clip(-limit, limit))
    )


def test_a_float_operation_in_an_entropy_model_is_named():
    params = {"kernel": np.ones((2, 1), np.float32), "bias": np.zeros(1, np.float32)}
    with pytest.raises(TypeError, match="given floats while coding"):
        Dense(1).apply({fixed.INTEGERS: to_integers(params)}, nn.gelu(jnp.ones((1, 2), jnp.int32)))


def test_a_canvas_gives_what_an_array_of_the_images_own_size_gives():
    network = nn.Sequential([Conv(4, 5, stride=2), Conv(4, 3), TransposedConv(2)])
    canvas = np.random.default_rng(0).normal(size=(1, 12, 16, 3)).astype(np.float32)
    variables = {"params": random_params(network, canvas)}

    @jax.jit
    def on_canvas(filled):
        with Canvas((12, 16), filled).use():
            return network.apply(variables, canvas)

    expected = jax.jit(network.apply)(variables, canvas[:, :6, :10])
    np.testing.assert_allclose(on_canvas(np.int32([6, 10]))[:, :6, :10], expected, atol=1e-5)


def test_fine_weights_keep_what_eight_bits_round_away():
    kernel, x = np.float32([[8.0], [0.02], [-8.03]]), np.float32([[4, 100, 4]])

    def in_integers(layer, name):
        integers = to_integers({name: kernel, "bias": np.zeros(1, np.float32)})
        return layer.apply({fixed.INTEGERS: integers}, fixed.from_float(x)).item() / fixed.ONE

    assert in_integers(Dense(1, fine=True), "fine_kernel") == pytest.approx((x @ kernel).item(), abs=0.01)
    assert abs(in_integers(Dense(1), "kernel") - (x @ kernel).item()) > 1
