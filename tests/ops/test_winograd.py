import jax
import numpy as np
import pytest
from jax import lax

from licjax.ops import winograd
from licjax.ops.convolution import correlate
from licjax.ops.cpu_convolution import correlate_transposed, plain


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(winograd, "_WIDE", 1)
    monkeypatch.setattr(winograd, "_WORTH_COMPILING", 0)


def products(x, kernel, stride):
    traced = jax.make_jaxpr(lambda *pair: correlate(*pair, (-1, -1), stride))(x, kernel)
    return str(traced).count("conv_general_dilated")


@pytest.mark.usefixtures("at_any_size")
@pytest.mark.parametrize(
    ("grid", "size", "corner", "stride"),
    [
        ((8, 5), (3, 3), (-1, -1), 1),
        ((5, 4), (2, 3), (0, -1), 1),
        ((1, 4), (3, 5), (-2, -2), 1),
        ((16, 6), (5, 5), (-2, -2), 2),
        ((11, 7), (4, 4), (-1, -1), 2),
    ],
)
def test_values_and_gradients_are_those_of_a_direct_convolution(grid, size, corner, stride):
    rng = np.random.default_rng(0)
    x, kernel = (np.float32(rng.normal(size=shape)) for shape in ((2, *grid, 3), (*size, 3, 4)))

    def with_gradients(function):
        result, pull_back = jax.vjp(function, x, kernel)
        return result, *pull_back(lax.sin(result))

    assert products(x, kernel, stride) > 1
    ours = jax.jit(lambda: with_gradients(lambda *pair: correlate(*pair, corner, stride)))()
    direct = jax.jit(lambda: with_gradients(lambda *pair: plain(*pair, corner, (stride, stride))))()
    for one, other in zip(ours, direct, strict=True):
        np.testing.assert_allclose(one, other, atol=2e-5 * np.abs(other).max())


@pytest.mark.parametrize(
    ("side", "channels", "size", "stride", "dtype", "count"),
    [
        (128, 192, 5, 2, "float32", 11),
        (128, 192, 3, 1, "float32", 6),
        (16, 192, 5, 2, "float32", 1),
        (512, 64, 3, 1, "float32", 1),
        (128, 192, 5, 1, "float32", 1),
        (128, 192, 5, 2, "bfloat16", 1),
    ],
)
def test_only_wide_and_large_layers_in_float32_use_it(side, channels, size, stride, dtype, count):
    shapes = (1, side, side, channels), (size, size, channels, channels)
    assert products(*(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes), stride) == count


@pytest.mark.usefixtures("at_any_size")
@pytest.mark.parametrize(
    ("batch", "grid", "size", "in_squares"),
    [
        (1, (24, 8), 5, True),
        (1, (4, 20), 5, True),
        (1, (6, 8), 5, False),
        (2, (8, 8), 5, False),
        (1, (8, 8), 3, False),
    ],
)
def test_a_transposed_convolution_in_squares_is_the_direct_one(monkeypatch, batch, grid, size, in_squares):
    monkeypatch.setattr(winograd, "_SQUARES", 4)
    rng = np.random.default_rng(0)
    x, kernel = (np.float32(rng.normal(size=shape)) for shape in ((batch, *grid, 3), (size, size, 3, 2)))
    padding = [(size // 2, size // 2 + 1)] * 2
    direct = lax.conv_general_dilated(
        x, kernel[::-1, ::-1], (1, 1), padding, (2, 2), None, ("NHWC", "HWIO", "NHWC")
    )
    assert ("conv_general" not in str(jax.make_jaxpr(correlate_transposed)(x, kernel))) == in_squares
    np.testing.assert_allclose(
        jax.jit(correlate_transposed)(x, kernel), direct, atol=2e-5 * np.abs(direct).max()
    )
