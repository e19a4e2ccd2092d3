"""The pieces of Li 2020 against their definitions in the thesis."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from licjax.entropy import MaskedConv
from licjax.entropy.integers import to_integers
from licjax.entropy.sites import Everywhere
from licjax.integer import fixed
from licjax.models.li2020 import bit_context, importance
from licjax.models.li2020.quantiser import IDLE_LIMIT, LearnedQuantiser, look_up
from licjax.models.li2020.similarity import NonLocalEstimate
from licjax.models.li2020.steering import Steering
from licjax.models.li2020.trimmed import schedule_of
from licjax.models.model import NUDGES

RNG = np.random.default_rng(0)


def field(values):
    return jnp.asarray(values, jnp.float32).reshape(1, 1, -1, 1)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("order", ["raster", "inclined"])
def test_a_masked_layer_reads_exactly_the_thesis_set(order, first):
    layer, sites, x = (
        MaskedConv(1, 5, strict=first),
        Everywhere(schedule_of(order, 6)),
        jnp.ones((1, 7, 7, 6)),
    )
    params = jax.tree.map(
        lambda x: np.ones(x.shape, np.float32),
        jax.eval_shape(lambda: layer.init(jax.random.key(0), sites, x)),
    )
    reads = (
        np.asarray(jax.jit(jax.jacrev(lambda x: layer.apply(params, sites, x)[0, 3, 3, :, 0]))(x))[:, 0] != 0
    )
    for r, s, du, dv in itertools.product(range(6), range(6), range(-3, 4), range(-3, 4)):
        if order == "raster":
            expected = (s, du, dv) < (r, 0, 0) or (not first and (s, du, dv) == (r, 0, 0))
        else:
            expected = s - r + du + dv < 0 or (not first and s - r + du + dv == 0)
        assert reads[r, 3 + du, 3 + dv, s] == (expected and max(abs(du), abs(dv)) <= 2)


def test_chapter_2s_window_is_three_channels_and_the_causal_part_of_the_fourth():
    cells = itertools.product(range(-2, 3), range(-2, 3), range(-3, 1))
    assert set(bit_context._WINDOW) == {(du, dv, s) for du, dv, s in cells if s < 0 or (du, dv) < (0, 0)}


def test_the_binariser_passes_gradients_between_0_and_1():
    e = jnp.array([-0.1, 0, 0.5, 0.51, 1, 1.1])
    assert importance.binarise(e).tolist() == [0, 0, 0, 1, 1, 1]
    assert jax.grad(lambda e: importance.binarise(e).sum())(e).tolist() == [0, 1, 1, 1, 1, 0]


def test_the_mask_and_its_gradient_follow_their_formulas():
    n, levels, values = 12, 4, np.arange(33) / 32
    mask, slope = jax.jvp(
        lambda p: importance.mask_with_slope(p, n, levels), (field(values),), (field(np.ones(33)),)
    )
    for (index, p), k in itertools.product(enumerate(values), range(n)):
        q, j = min(math.floor(levels * p), levels - 1), math.ceil((k + 1) * levels / n)
        assert np.asarray(mask)[0, 0, index, k] == (k < q * n / levels)
        assert np.asarray(slope)[0, 0, index, k] == (levels if levels * p - 1 <= j < levels * p + 1 else 0)


def level_by_enumeration(gradient, price, levels):
    costs = [
        sum(price - 0.1 * abs(g) for g in gradient[: level * len(gradient) // levels])
        for level in range(levels)
    ]
    return max(level for level in range(levels) if costs[level] == min(costs))


def test_the_level_search_matches_enumeration_and_pulls_the_map_towards_its_result():
    gradient, p = RNG.normal(size=(2, 1, 100, 16)).astype(np.float32), RNG.random((2, 1, 100, 1), np.float32)
    price = np.float32(RNG.choice([0, 0.03, 0.08, 0.2], p.shape))
    best = np.array(
        [level_by_enumeration(g, x, 8) for g, x in zip(gradient.reshape(-1, 16), price.ravel(), strict=True)]
    )
    assert set(best) == set(range(8)) and (best[price.ravel() == 0] == 7).all()
    np.testing.assert_array_equal(importance.best_level(gradient, price, 8).ravel(), best)

    def mean_loss(codes, p):
        return (importance.relax(codes, p, price, 8, 0.001) * gradient).sum() / 2

    to_codes, to_map = jax.grad(mean_loss, (0, 1))(np.zeros_like(gradient), p)
    np.testing.assert_allclose(2 * to_codes, gradient)
    np.testing.assert_allclose(2 * to_map.ravel(), 0.001 * np.sign(p.ravel() - best / 8), rtol=1e-6)


GAPS = np.float32([0.1, 0.05, 0.2, 0.1, 0.1, 0.15, 0.0005, 0.1])
QUANTISER = LearnedQuantiser(1, "per_channel", speed=1.0)
STORED = {"gaps": np.concatenate([GAPS[:1], np.log(GAPS[1:])])[None], "idle": np.zeros((1, 8), np.float32)}


def test_the_quantiser_picks_the_nearest_centre_with_the_thesis_gradients():
    e, centres = np.float32([0.02, 0.11, 0.14, 0.3, 0.69, 0.7002, 0.79, 0.95]), np.cumsum(GAPS)

    def run(params, e):
        return QUANTISER.apply({"params": params}, field(e))

    nearest = np.abs(e[:, None] - centres).argmin(axis=1)
    np.testing.assert_array_equal(run(STORED, e).index.ravel(), nearest)
    np.testing.assert_allclose(run(STORED, e).value.ravel(), centres[nearest], rtol=1e-6)
    slopes_of = jax.jit(jax.jacrev(run, (0, 1)))(STORED, e)
    index, value, error = slopes_of.index, slopes_of.value, slopes_of.error
    slopes = [0, 20, 20, 5, 1 / 0.15, 1000, 10, 0]
    np.testing.assert_allclose(index[1].reshape(8, 8), np.diag(slopes), rtol=1e-4)
    np.testing.assert_array_equal(value[1].reshape(8, 8), np.eye(8))
    assert not (index[0]["gaps"].any() or value[0]["gaps"].any() or error[1].any())
    pulls = [2 * (centres[nearest] - e)[nearest >= gap].sum() / 8 for gap in range(8)]
    np.testing.assert_allclose(error[0]["gaps"].ravel(), pulls * np.array([1, *GAPS[1:]]), atol=1e-6)


def test_fixed_centres_get_neither_gradients_nor_nudges():
    def error(params):
        quantiser = LearnedQuantiser(1, "fixed", speed=1.0)
        choice, changed = quantiser.apply({"params": params}, field([0.12, 0.3]), mutable=[NUDGES])
        return choice.error.sum(), changed

    gradients, changed = jax.jit(jax.grad(error, has_aux=True))(STORED)
    assert not gradients["gaps"].any() and not changed


def test_levels_unused_for_50_batches_share_the_last_used_gap():
    nudged = jax.jit(
        lambda params: QUANTISER.apply({"params": params}, field([0.1, 0.36]), mutable=[NUDGES])[1]
    )
    params = STORED
    for _ in range(IDLE_LIMIT):
        np.testing.assert_array_equal(params["gaps"], STORED["gaps"])
        params = jax.tree.map(np.add, params, nudged(params)[NUDGES])
    centres = QUANTISER.apply({"params": params}, method="centres")[0]
    np.testing.assert_allclose(np.diff(centres, prepend=0), [0.1, 0.05, *[0.2 / 6] * 6], rtol=1e-4)


def test_the_non_local_estimate_matches_a_plain_loop_in_floats_and_in_integers():
    y = RNG.integers(0, 8, (2, 4, 5, 3))
    params = {
        "weights": np.float32(RNG.integers(8, 500, (3, 3)) / 1024),
        "bias": np.float32([[0.5], [-1], [2]]),
    }
    expected = np.zeros((2, *y.shape))
    for member, p, q, r in np.ndindex(y.shape):
        others = [y[member, u, v] for u, v in np.ndindex(4, 5) if u + v < p + q]
        d = np.array(
            [
                sum(params["weights"][r, j] * (y[member, p, q, j] - b[j]) ** 2 for j in range(r))
                for b in others
            ]
        )
        s = np.exp(-d) / np.exp(-d).sum()
        expected[:, member, p, q, r] = (
            (s @ [b[r] for b in others], params["bias"][r, 0] - s @ d) if others else (3, 0)
        )

    run = jax.jit(
        lambda variables, y: NonLocalEstimate().apply(variables, Everywhere(schedule_of("inclined", 3)), y)
    )
    np.testing.assert_allclose(np.array(run({"params": params}, np.float32(y)))[..., 0], expected, atol=1e-4)
    integers = run({fixed.INTEGERS: to_integers(params)}, np.int32(y * fixed.ONE))
    np.testing.assert_allclose(np.array(integers)[..., 0] / fixed.ONE, expected, atol=0.005)


@pytest.mark.parametrize("needed", [1e-3, 300])
def test_steering_finds_the_price_at_which_a_map_meets_its_budget_from_either_side(needed):
    """The map is a stand-in that slowly follows the price."""

    def step(carry, _):
        params, spent = carry
        factor, changed = Steering().apply({"params": params}, spent, mutable=[NUDGES])
        return (
            jax.tree.map(jnp.add, params, changed[NUDGES]),
            spent + ((needed / factor) ** 0.2 - spent) / 20,
        ), None

    (params, spent), _ = jax.lax.scan(step, ({"log_factor": jnp.zeros(1)}, jnp.ones(1)), length=2000)
    assert spent[0] == pytest.approx(1, abs=0.01) and np.exp(params["log_factor"][0]) == pytest.approx(
        needed, rel=0.05
    )


def test_a_look_up_has_the_slope_between_its_entries_also_at_whole_numbers():
    index, table = field([0, 0.5, 1, 2]), jnp.array([[1.0, 3.0, 7.0]])
    values, slopes = jax.jvp(lambda x: look_up(table, x), (index,), (jnp.ones_like(index),))
    assert values.ravel().tolist() == [1, 2, 3, 7] and slopes.ravel().tolist() == [2, 2, 4, 4]


def test_chapter_2s_planes_hold_the_level_also_between_whole_numbers():
    level = field(np.arange(61) / 4)
    planes = jax.jit(bit_context.planes_of, static_argnums=1)(level, 16)
    assert planes[0, 0, 36].tolist() == [2, 1, 1, 2]
    np.testing.assert_allclose(bit_context.level_in(planes), level)
