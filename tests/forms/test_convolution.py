import re

import jax
import numpy as np
import pytest
from jax import lax

from licjax.forms.convolution import correlate


@pytest.mark.parametrize(
    ("grid", "kernel_shape", "corner", "stride"),
    [
        ((5, 8), (3, 3, 2, 3), (-1, -1), 1),
        ((5, 8), (2, 3, 20, 3), (0, -2), 1),
        ((4, 7), (3, 2, 2, 20), (-1, 0), 1),
        ((128, 128), (1, 2, 33, 1), (0, 0), 1),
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
