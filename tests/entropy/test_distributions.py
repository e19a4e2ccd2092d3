import math

import jax
import numpy as np
import pytest

from licjax.coder import get_coder
from licjax.coder.tables import TOTAL
from licjax.entropy import FactorisedDensity, Gaussian
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.integers import to_integers
from licjax.integer import fixed


def table_bits(tables, rows, values):
    """An escape is charged without the bits that follow it."""
    symbols = values - tables.lowest[rows]
    entries = tables.start[rows] + np.where(
        (symbols >= 0) & (symbols < tables.size[rows]), symbols, tables.size[rows]
    )
    return -np.log2((tables.lookup[entries + 1] - tables.lookup[entries]) / TOTAL)


def test_gaussian_bits_follow_the_formula_with_its_bounds():
    def mass(low, high):
        return (math.erf(high / math.sqrt(2)) - math.erf(low / math.sqrt(2))) / 2

    bits = Gaussian(np.float32([0.25, 0.0, 0.0]), np.float32([2.0, 0.01, 1.0])).bits(np.float32([3, 0.4, 40]))
    expected = [mass(2.25 / 2, 3.25 / 2), mass(-0.1 / 0.11, 0.9 / 0.11), 1e-9]
    np.testing.assert_allclose(bits, -np.log2(expected), rtol=1e-4)


@pytest.mark.parametrize("scale", [0.12, 0.3, 1.0, 7.0, 40.0, 220.0])
def test_gaussian_tables_cost_within_half_a_percent_of_the_formula(scale):
    rng = np.random.default_rng(0)
    means, scales = rng.uniform(-300, 300, 50_000), scale * rng.uniform(0.93, 1.1, 50_000)
    values = np.rint(rng.normal(means, scales)).astype(np.int32)
    integer = Gaussian(fixed.from_float(means), fixed.from_float(scales))
    rows, centres = map(np.asarray, integer.rows())
    expected = Gaussian(means.astype(np.float32), scales.astype(np.float32)).bits(values.astype(np.float32))
    assert table_bits(integer.tables(), rows, values - centres).mean() == pytest.approx(
        float(expected.mean()), rel=0.005
    )


@pytest.mark.parametrize("scale", [0.11, 0.5, 1.0])
def test_counting_escapes_charges_outliers_what_the_range_coder_writes(scale):
    rng = np.random.default_rng(0)
    values = np.rint(
        rng.normal(0, scale, 20_000) + (rng.random(20_000) < 0.05) * rng.laplace(0, 20 * scale, 20_000)
    )
    integer = Gaussian(*(fixed.from_float(np.full(len(values), x)) for x in (0, scale)))
    rows, symbols = integer.write(values.astype(np.int32), np.ones(len(values), bool))
    written = 8 * len(get_coder("jax").encode(integer.tables(), np.ravel(rows), np.ravel(symbols)))

    def charged(escapes):
        with counting_escapes(escapes):
            return float(Gaussian(np.float32(0), np.float32(scale)).bits(np.float32(values)).sum())

    assert charged(True) == pytest.approx(written, rel=0.03) and charged(False) > 1.06 * written


def test_any_integer_parameters_pick_a_row_of_the_bank():
    extremes = np.int32([-(2**29), -1, 0, 1, 511, 512, 2**18, 2**29])
    gaussian = Gaussian(*(grid.ravel() for grid in np.meshgrid(extremes, extremes)))
    rows, _ = gaussian.rows()
    assert (rows.min(), rows.max()) == (0, len(gaussian.tables().start) - 1)


def test_a_factorised_density_sums_to_one_and_matches_its_tables():
    density, rng = FactorisedDensity(3), np.random.default_rng(0)
    params = jax.jit(lambda key: density.init(key))(jax.random.key(0))["params"]
    params = jax.tree.map(
        lambda x: x + rng.normal(0.7, 0.5, x.shape).astype(np.float32), jax.device_get(params)
    )
    values = np.arange(-200, 201)[:, None].repeat(3, axis=1)
    bits = np.asarray(jax.jit(lambda x: density.apply({"params": params}).bits(x))(values.astype(np.float32)))
    np.testing.assert_allclose(np.sum(2**-bits, axis=0), 1, atol=1e-4)
    tables = density.apply({fixed.INTEGERS: to_integers(params)}).tables()
    coded = table_bits(tables, np.arange(3)[None], values)
    np.testing.assert_allclose(np.sum(2**-bits * coded, axis=0), np.sum(2**-bits * bits, axis=0), rtol=1e-3)
