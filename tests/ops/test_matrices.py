import re

import jax
import numpy as np
import pytest

from licjax.ops.matrices import grouped_matmul


def operands(outputs):
    rng = np.random.default_rng(0)
    return (rng.integers(-128, 128, shape, np.int8) for shape in ((2, 5, 3, 400), (3, 400, outputs)))


@pytest.mark.parametrize("outputs", [1, 7])
def test_integer_products_are_exact(outputs):
    x, kernel = operands(outputs)
    expected = np.einsum("blgi,gio->blgo", x.astype(int), kernel.astype(int))
    np.testing.assert_array_equal(grouped_matmul(x, kernel), expected)


def test_the_kernel_stays_on_the_right_and_has_two_columns_at_least():
    text = jax.jit(grouped_matmul).lower(*operands(1)).as_text()
    assert re.search(r"dot_general.*\(tensor<3x10x400xi8>, tensor<3x400x2xi8>\)", text)
