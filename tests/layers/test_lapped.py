import jax
import numpy as np
import pytest

from licjax.integer import fixed
from licjax.layers.activations import gated
from licjax.layers.blocks import from_blocks, to_blocks
from licjax.layers.canvas import Canvas
from licjax.layers.lapped import MATRIX_BITS, factors, inverse_lapped, lapped
from licjax.shipped.arithmetic import compand

PLANES = np.random.default_rng(0).normal(0, 100, (1, 2, 24, 32)).astype(np.float32)


@pytest.mark.parametrize("size", [4, 8])
def test_the_transform_is_inverted_exactly_and_a_flat_plane_has_no_ac(size):
    np.testing.assert_allclose(inverse_lapped(lapped(PLANES, size), size), PLANES, atol=1e-3)
    np.testing.assert_allclose(lapped(np.full_like(PLANES, 50), size)[..., 1:], 0, atol=1e-3)


def test_an_error_of_one_in_any_coefficient_has_an_energy_of_one():
    errors = np.zeros((64, 3, 3, 1, 64), np.float32)
    errors[:, 1, 1, 0] = np.eye(64)
    np.testing.assert_allclose(np.square(inverse_lapped(errors, 8)).sum(axis=(1, 2, 3)), 1, rtol=1e-5)


def test_the_integer_inverse_follows_the_float_one():
    coefficients = np.rint(20 * np.asarray(lapped(PLANES, 4)))
    result = inverse_lapped(fixed.from_float(coefficients), 4)
    assert result.dtype == np.int32
    np.testing.assert_allclose(result / fixed.ONE, inverse_lapped(coefficients, 4), atol=1.0)


def test_no_machine_can_round_the_integer_matrices_differently():
    scaled = np.stack([factors(4).inverse, factors(4).post_filter]) * 2**MATRIX_BITS
    assert np.abs(scaled % 1 - 0.5).min() > 1e-4


@pytest.mark.parametrize("shift", [(0, 0), (4, 4), (1, 7)])
def test_blocks_mirror_at_the_images_edge_on_a_canvas_too(shift):
    expected = to_blocks(PLANES[:, :, :8, :16], 8, shift)
    np.testing.assert_array_equal(from_blocks(expected, 8, shift), PLANES[:, :, :8, :16])
    with Canvas((24, 32), jax.numpy.array([8, 16])).use():
        blocks = to_blocks(PLANES, 8, shift)
    np.testing.assert_array_equal(blocks[:, : expected.shape[1], : expected.shape[2]], expected)


def test_companding_and_gating_follow_their_float_forms():
    x, gate = np.linspace(-3000, 3000, 4801, dtype=np.float32), np.arange(-2400, 2401, dtype=np.float32) / 256
    np.testing.assert_allclose(compand(fixed.from_float(x)) / fixed.ONE, compand(x), atol=1e-3)
    product = gated(fixed.from_float(gate), fixed.from_float(x))
    np.testing.assert_allclose(product / fixed.ONE, np.clip(gate, -8, 8) * x, atol=1e-2)
