import re

import jax
import numpy as np
import pytest
from jax import lax

from licjax.compilation.compiler import in_plain_forms
from licjax.ops.convolution import correlate, correlate_transposed, correlate_windows


@pytest.mark.parametrize(
    ("grid", "kernel_shape", "corner", "stride"),
    [
        ((5, 8), (3, 3, 2, 3), (-1, -1), 1),
        ((5, 8), (2, 3, 20, 3), (0, -2), 1),
        ((4, 7), (3, 2, 2, 20), (-1, 0), 1),
        ((128, 128), (1, 2, 33, 1), (0, 0), 1),
        ((5, 6), (3, 2, 96, 3), (-1, 0), 1),
        ((5, 6), (3, 3, 3, 96), (-2, -1), 1),
        ((6, 7), (5, 5, 3, 4), (-2, -2), 2),
        ((6, 4), (3, 3, 70, 2), (-1, -1), 2),
        ((6, 4), (4, 4, 70, 2), (-1, -1), 2),
        ((6, 4), (4, 4, 2, 2), (-1, -1), 2),
        ((6, 4), (1, 1, 2, 2), (0, 0), 2),
        ((8, 8), (8, 8, 3, 2), (-2, -2), 4),
    ],
)
def test_values_and_gradients_are_those_of_xla(grid, kernel_shape, corner, stride):
    def by_xla(x, kernel):
        padding = [(-first, first + size - 1) for first, size in zip(corner, kernel_shape, strict=False)]
        return lax.conv_general_dilated(
            x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
        )

    rng = np.random.default_rng(0)
    x, kernel = (
        np.float32(rng.integers(-1, 2, shape)) for shape in ((2, *grid, kernel_shape[2]), kernel_shape)
    )

    def with_gradients(function):
        result, pull_back = jax.vjp(function, x, kernel)
        return result, *pull_back(result)

    ours = jax.jit(lambda: with_gradients(lambda x, kernel: correlate(x, kernel, corner, stride)))()
    np.testing.assert_equal(jax.device_get(ours), jax.device_get(jax.jit(lambda: with_gradients(by_xla))()))


@pytest.mark.parametrize(("size", "stride"), [(3, 1), (5, 2), (8, 4)])
def test_gradients_inside_a_loop_keep_the_order_of_axes_that_xla_runs_fast(size, stride):
    def gradients(x):
        kernel = np.ones((size, size, 20, 20), np.float32)
        return jax.grad(lambda *pair: (correlate(*pair, (-2, -2), stride) ** 2).sum(), (0, 1))(x, kernel)

    text = jax.jit(lambda xs: lax.map(gradients, xs)).lower(np.ones((2, 2, 8, 8, 20))).compile().as_text()
    assert set(re.findall(r"dim_labels=([\w>-]+)", text)) == {"b01f_01io->b01f"}


@pytest.mark.parametrize(
    "shape", [(5, 5, 96, 3), (5, 5, 96, 70), (4, 4, 96, 70), (4, 4, 2, 2), (3, 3, 96, 2), (3, 3, 2, 70)]
)
def test_a_transposed_convolution_and_its_gradients_are_those_of_xla(shape):
    def by_xla(x, kernel):
        centre, axes = (len(kernel) - 1) // 2, ("NHWC", "HWIO", "NHWC")
        padding = [(len(kernel) - 1 - centre, centre + 1)] * 2
        return lax.conv_general_dilated(x, kernel[::-1, ::-1], (1, 1), padding, (2, 2), None, axes)

    rng = np.random.default_rng(0)
    x, kernel = (np.float32(rng.integers(-1, 2, size)) for size in ((2, 3, 5, shape[2]), shape))

    def with_gradients(function):
        result, pull_back = jax.vjp(function, x, kernel)
        return function(x, kernel), result, *pull_back(result)

    ours, theirs = (jax.jit(with_gradients, static_argnums=0)(x) for x in (correlate_transposed, by_xla))
    np.testing.assert_equal(jax.device_get(ours), jax.device_get(theirs))


@pytest.mark.parametrize(
    ("side", "size", "first", "stride"),
    [(4, 3, -1, 1), (4, 3, -1, 2), (2, 3, -1, 1), (1, 5, -2, 1), (5, 2, 0, 2)],
)
def test_integer_windows_get_the_sums_of_whole_maps(side, size, first, stride):
    rng = np.random.default_rng(0)
    x, kernel = (rng.integers(-127, 128, x, np.int8) for x in ((3, side, 4, 2), (size, size, 2, 5)))
    ours, whole = (
        jax.jit(form, static_argnums=(2, 3))(x, kernel, (first, first), stride)
        for form in (correlate_windows, correlate)
    )
    np.testing.assert_array_equal(ours, whole)


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_an_accelerators_transposed_convolution_is_one_call_with_the_same_result(size):
    rng = np.random.default_rng(0)
    x, kernel = (np.float32(rng.integers(-2, 3, shape)) for shape in ((2, 3, 4, 2), (size, size, 2, 70)))
    with in_plain_forms(True):
        plain = jax.jit(lambda *operands: correlate_transposed(*operands)).lower(x, kernel)
    assert plain.as_text().count("stablehlo.convolution") == 1
    np.testing.assert_array_equal(plain.compile()(x, kernel), correlate_transposed(x, kernel))
