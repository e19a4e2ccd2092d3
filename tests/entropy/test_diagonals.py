import jax
import numpy as np
import pytest

from licjax.entropy import MaskedConv, Schedule
from licjax.entropy.diagonals import Diagonals
from licjax.entropy.integers import to_integers
from licjax.entropy.sites import Everywhere, Plane
from licjax.integer.fixed import INTEGERS


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize(
    "schedule",
    [Schedule(col=1, row=1, group=1, groups=7), Schedule(col=1, row=3, group=9, groups=3)],
    ids=["inclined", "raster"],
)
def test_products_by_diagonal_give_the_integers_of_the_all_at_once_pass(schedule, strict, monkeypatch):
    monkeypatch.setattr(Diagonals, "saves", lambda *_: True)
    rng, grid, layer = np.random.default_rng(0), (5, 6), MaskedConv(3, size=5, strict=strict)
    field = rng.integers(-5000, 5000, (2, *grid, 2 * schedule.groups), np.int32)
    shapes = jax.eval_shape(lambda: layer.init(jax.random.key(0), Everywhere(schedule), np.float32(field)))
    integers = {INTEGERS: to_integers(jax.tree.map(lambda x: rng.normal(0, 0.1, x.shape), shapes["params"]))}

    def add_plane(step, result):
        plane = Plane(schedule, step, grid)
        return plane.store(result, layer.apply(integers, plane, jax.numpy.asarray(field)))

    expected = jax.jit(lambda: layer.apply(integers, Everywhere(schedule), field))().reshape(2, *grid, -1)
    result = jax.lax.fori_loop(0, schedule.steps(*grid), add_plane, np.zeros_like(expected))
    np.testing.assert_array_equal(result, expected)
