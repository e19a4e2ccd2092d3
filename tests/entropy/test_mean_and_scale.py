"""What `Codec.inspect` shows of each distribution."""

import numpy as np
import pytest
import specimens

import licjax
from licjax.entropy import Gaussian, Laplace, Logistic, Mixture
from licjax.shipped.photo.dead_zone import DeadZone


def test_a_mixtures_are_the_moments_of_the_probabilities_that_it_codes_with():
    values = np.arange(-150, 150, dtype=np.float32)
    components = [Gaussian(-9.0, 4.0), Laplace(2.0, 5.0), Logistic(7.0, 3.0)]
    mixture = Mixture(components, list(np.float32([[0], [1], [-0.5]])))
    probabilities = 2 ** -np.asarray(mixture.bits(values))
    mean = probabilities @ values
    variance = probabilities @ (values - mean) ** 2 - 1 / 12  # Less what rounding adds.
    np.testing.assert_allclose(np.ravel(mixture.mean_and_scale()), [mean, variance**0.5], rtol=1e-3)


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        (Laplace(1.5, 0.001), (1.5, 0.04)),
        (DeadZone(1.5, -9.0), (1.5, np.exp(-3))),
    ],
)
def test_they_are_bounded_as_in_coding(distribution, expected):
    np.testing.assert_allclose(distribution.mean_and_scale(), expected, rtol=1e-6)


def test_they_give_the_bits_of_a_grouped_context_model_in_every_tile():
    model = specimens.Stacked(entropy_tile=16)
    seen = licjax.Codec.of(model, specimens.bundle_of(specimens.Stacked()).params()).inspect(
        specimens.photo(21, 30)
    )
    bits = Gaussian(seen.means["y"], seen.scales["y"]).bits(np.float32(seen.latents["y"]))
    assert seen.means["y"].shape == (3, 4, 6) and seen.means["y"][2, 3].all()
    np.testing.assert_allclose(bits, seen.bits["y"], atol=1e-3)
