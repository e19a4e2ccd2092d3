import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from licjax.entropy import ContextModel, Gaussian, MaskedConv, Schedule, wavefront
from licjax.entropy.diagonals import Diagonals
from licjax.entropy.integers import to_integers
from licjax.entropy.sites import Everywhere
from licjax.integer.fixed import INTEGERS
from licjax.layers import Dense
from licjax.shipped.v1.photo_context import recur


class Cell(nn.Module):
    @nn.compact
    def __call__(self, state, x):
        state = Dense(2)(jnp.concatenate([state, x], axis=-1))
        return state, state[..., :1]


class Context(ContextModel):
    """It has every kind of memory between planes: symbols, hidden features and a recurrent state."""

    order: Schedule

    @property
    def schedule(self):
        return self.order

    @nn.compact
    def __call__(self, sites, y):
        x = MaskedConv(2, size=5, strict=False)(sites, sites.keep(MaskedConv(2, size=3)(sites, y)))
        mean = recur(Cell(), sites, jnp.zeros_like(y[..., :2]), x)
        return Gaussian(mean, mean)


@pytest.mark.parametrize(
    ("schedule", "grid"),
    [
        (Schedule(col=1, row=1, group=2, groups=3), (12, 15)),
        (Schedule(col=1, row=1, group=1, groups=3), (16, 13)),
        (Schedule(col=1, row=3, group=9, groups=2), (9, 30)),
    ],
)
def test_short_planes_get_half_the_lanes_and_the_same_distributions(schedule, grid, monkeypatch):
    monkeypatch.setattr(wavefront, "_MANY_LANES", 2)
    monkeypatch.setattr(Diagonals, "saves", lambda *_: True)
    rng, model, sites, lanes = np.random.default_rng(0), Context(schedule), Everywhere(schedule), set()
    y = jnp.asarray(rng.integers(-9, 9, (2, *grid, schedule.groups), np.int32))
    shapes = jax.eval_shape(lambda: model.init(jax.random.key(0), sites, 1.0 * y))["params"]
    bound = model.bind({INTEGERS: to_integers(jax.tree.map(lambda x: rng.normal(0, 0.3, x.shape), shapes))})

    def settle(means, plane, distribution):
        lanes.add(plane.rows.shape[1])
        return plane.store(means, distribution.mean), plane.own(y)

    def scan():
        return wavefront.scan_planes(bound, (), y.shape, lambda _: jnp.zeros_like(y), settle)

    means, latent = jax.jit(scan)()
    expected = jax.jit(lambda: model.apply(bound.variables, sites, wavefront.to_fixed(y)).mean)()
    np.testing.assert_array_equal(latent, wavefront.to_fixed(y))
    np.testing.assert_array_equal(means, sites.keep(expected))
    assert lanes == {schedule.lanes(*grid), schedule.lanes(*grid) // 2}
