import jax
import jax.numpy as jnp
import numpy as np
import specimens

from licjax.entropy import Gaussian
from licjax.entropy.sites import Everywhere, Selection
from licjax.models.lee2019 import WindowEstimator


def test_a_position_sees_14_decoded_cells_and_16_of_the_hyperprior():
    estimator, sites = WindowEstimator(), Everywhere(WindowEstimator.schedule)
    y, hyper = np.random.default_rng(0).normal(size=(2, 1, 7, 7, 4)).astype(np.float32)

    @jax.jit
    def sensitivity(key):
        def mean(y, hyper):
            distribution, _ = estimator.init_with_output(key, sites, y, hyper)
            assert isinstance(distribution, Gaussian)
            return distribution.mean[0, 4, 3].sum()

        return [jnp.any(gradient[0] != 0, axis=-1) for gradient in jax.grad(mean, (0, 1))(y, hyper)]

    from_y, from_hyper = sensitivity(jax.random.key(0))
    window = np.zeros((7, 7), bool)
    window[1:5, 1:5] = True
    np.testing.assert_array_equal(from_hyper, window)
    window[4, 3:] = False
    np.testing.assert_array_equal(from_y, window)


def test_the_rate_at_sampled_positions_averages_to_the_whole_rate():
    bundle, images = specimens.bundle("lee_hybrid"), specimens.photo(128, 128)[None] / np.float32(255)
    bits = jax.jit(lambda key: bundle.model.apply({"params": bundle.params()}, images, "round", key).bits[0])
    sampled = np.array([bits(jax.random.key(seed)) for seed in range(300)])
    assert sampled.std() > 0
    assert abs(sampled.mean() - bits(None)) < 3 * sampled.std() / np.sqrt(len(sampled))


def test_windows_that_share_their_products_give_what_gathered_windows_do():
    estimator, schedule = WindowEstimator(5), WindowEstimator.schedule
    y, hyper = np.random.default_rng(0).normal(size=(2, 2, 5, 6, 3)).astype(np.float32)
    rows, cols = jnp.indices((5, 6)).reshape(2, 1, 30, 1)

    @jax.jit
    def means(key):
        shared, params = estimator.init_with_output(key, Everywhere(schedule), y, hyper)
        return shared.mean, estimator.apply(params, Selection(schedule, rows, cols), y, hyper).mean

    shared, gathered = means(jax.random.key(0))
    np.testing.assert_allclose(shared.ravel(), gathered.ravel(), atol=1e-6)
