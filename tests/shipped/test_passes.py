import jax
import numpy as np
import pytest

from licjax.coder.tables import TOTAL
from licjax.integer import fixed
from licjax.shipped.arithmetic import mean_normalised
from licjax.shipped.photo.dead_zone import DeadZone, bank
from licjax.shipped.photo.passes import Checkerboard


@pytest.mark.parametrize("width", [1, 4, 5])
def test_each_pass_holds_the_sites_of_its_step_and_joining_restores_the_field(width):
    schedule = Checkerboard(groups=3)
    rows, cols, channels = np.indices((3, width, 6))
    steps = schedule.step(rows, cols, channels // 2)[None]
    field = 100 * steps + 1 + np.arange(steps.size).reshape(steps.shape)
    passes = np.asarray(schedule.split(field))
    assert all(
        (x[x > 0] // 100 == step).all() and (np.diff(x[x > 0]) > 0).all() for step, x in enumerate(passes)
    )
    np.testing.assert_array_equal(schedule.join(passes, width), field)


@pytest.mark.parametrize("mean", [0.0, 0.3, -0.45, 0.7, -20.2])
@pytest.mark.parametrize("log_scale", [-2.5, -1.0, 0.5, 1.5, 4.0])
def test_a_dead_zone_sums_to_one_and_its_row_costs_what_training_counts(mean, log_scale):
    tables = bank()
    row, centre = map(
        int, DeadZone(*(jax.numpy.asarray(fixed.from_float(x)) for x in (mean, log_scale))).rows()
    )
    values = centre + tables.lowest[row] + np.arange(tables.size[row])
    trained = 2.0 ** -np.asarray(DeadZone(mean, np.float32(log_scale)).bits(np.float32(values))) - 1 / TOTAL
    coded = np.diff(tables.lookup[tables.start[row] :][: len(values) + 1]) / TOTAL
    assert trained.sum() == pytest.approx(1, abs=1e-3)
    assert (trained * np.log2(np.maximum(trained, 1e-30) / coded)).sum() < 0.02


def test_normalising_by_the_mean_gives_the_same_in_integers():
    x = np.random.default_rng(0).normal(size=(3, 64)) * np.array([[0.01], [1], [60]])
    np.testing.assert_allclose(
        mean_normalised(fixed.from_float(x)) / fixed.ONE, mean_normalised(x), rtol=0.05, atol=0.01
    )
