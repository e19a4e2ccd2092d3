import math

import jax
import numpy as np
import pytest
from skimage.metrics import structural_similarity

from licjax.errors import LicjaxError
from licjax.metrics import MS_SSIM_MIN_SIDE, ms_ssim, ms_ssim_score, psnr, ssim_score


def distorted_pairs(height, width):
    """Noise, a change of brightness, anti-correlation, flat images and equal images."""
    y, x, channel = np.mgrid[:height, :width, :3]
    image = 128 + 70 * np.sin(x / 9 + channel) * np.cos(y / 23) + (x * y) % 31
    noise = (x * 7919 + y * y * 104729 + channel * 13) % 61 - 30
    a = np.stack([image, image, image, 0 * image + 60, image]).astype(np.uint8)
    b = np.stack([image + noise, image / 2, 255 - image, 0 * image + 40, image]).clip(0, 255)
    return a, b.astype(np.uint8)


def test_psnr_is_exact_over_all_channels_and_blocks():
    a = np.zeros((700, 600, 3), np.uint8)
    b = a.copy()
    assert psnr(a, b) == math.inf
    assert psnr(a, b + 255) == 0
    b[-1, -1, 2] = 1
    assert psnr(a, b) == 10 * math.log10(255**2 * a.size)


def test_both_forms_of_ms_ssim_give_tensorflows_values_with_finite_gradients():
    a, b = distorted_pairs(MS_SSIM_MIN_SIDE, 203)
    expected = [0.896955, 0.805496, 0.0, 0.989401, 1.0]  # from tf.image.ssim_multiscale

    def summed(decoded):
        scores = ms_ssim(a / 255, decoded)
        return scores.sum(), scores

    gradient, scores = jax.jit(jax.grad(summed, has_aux=True))(b / 255)
    np.testing.assert_allclose(scores, expected, atol=1e-4)
    np.testing.assert_allclose(list(map(ms_ssim_score, a, b)), expected, atol=1e-4)
    assert np.isfinite(gradient).all()
    # Moving towards the original raises the score.
    assert np.vdot(gradient[0], a[0] / 255 - b[0] / 255) > 0.01


@pytest.mark.parametrize("size", [(11, 12), (70, 131)])
def test_ssim_is_scikit_images_wherever_a_window_fits(size):
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255, "channel_axis": 2}
    for a, b in zip(*distorted_pairs(*size), strict=True):
        assert ssim_score(a, b) == pytest.approx(structural_similarity(a, b, **options), abs=1e-9)
        assert ssim_score(a[:10], b[:10]) is None


def test_to_edges_an_error_costs_the_same_at_an_edge_as_in_the_middle():
    flat = np.full((3, 176, 176, 1), 0.5, np.float32)
    striped = flat.copy()
    striped[1, :4] = striped[2, 86:90] = 0.6
    striped[1, -4:] = striped[2, 90:94] = 0.6
    _, edge, middle = 1 - np.asarray(jax.jit(ms_ssim)(flat, striped))
    assert edge < middle / 10
    same, edge, middle = 1 - np.asarray(jax.jit(lambda a, b: ms_ssim(a, b, to_edges=True))(flat, striped))
    assert same == 0 and edge == pytest.approx(middle, rel=0.25)


def test_flat_grey_images_score_their_luminance_term():
    a, b = (np.full((170, 170), level, np.uint8) for level in (250, 200))
    luminance = (2 * 250 * 200 + 2.55**2) / (250**2 + 200**2 + 2.55**2)
    assert ms_ssim_score(a, b) == pytest.approx(luminance**0.1333, abs=1e-7)


def test_ms_ssim_refuses_images_below_the_minimum_side():
    a, b = distorted_pairs(MS_SSIM_MIN_SIDE - 1, 200)
    assert ms_ssim_score(a[0], b[0]) is None
    with pytest.raises(LicjaxError, match="at least 161 pixels a side, not 200x160"):
        ms_ssim(a / 255, b / 255)


@pytest.mark.parametrize("metric", [psnr, ssim_score, ms_ssim_score])
def test_scores_refuse_floats_and_unequal_shapes(metric):
    image = np.zeros((8, 8, 3), np.uint8)
    with pytest.raises(LicjaxError, match="uint8"):
        metric(image, image / 255)
    with pytest.raises(LicjaxError, match="same shape"):
        metric(image, image[..., :1])


@pytest.mark.tfc
@pytest.mark.parametrize("size", [(161, 203), (256, 290)])
def test_ms_ssim_agrees_with_tensorflow(size):
    tf = pytest.importorskip("tensorflow")
    a, b = distorted_pairs(*size)
    expected = tf.image.ssim_multiscale(tf.constant(a), tf.constant(b), 255).numpy()
    np.testing.assert_allclose(jax.jit(ms_ssim)(a / 255, b / 255), expected, atol=1e-4)
    np.testing.assert_allclose(list(map(ms_ssim_score, a, b)), expected, atol=1e-4)
