import jax
import numpy as np
import pytest

from licjax.coder import get_coder, to_words
from licjax.entropy import Categorical, Gaussian, Logistic, Mixture
from licjax.entropy.distributions import LATENT_LIMIT
from licjax.integer import fixed

COUNT = 6000
RNG = np.random.default_rng(0)


def picks(logits):
    return (logits + RNG.gumbel(size=logits.shape)).argmax(axis=0)


def mixture(family, noise, bounds):
    logits, means, scales = RNG.normal(0, [[[1]], [[3]], [[1]]], (3, 3, COUNT))
    drawn = (means + (0.12 + np.exp(scales)) * noise(size=COUNT))[picks(logits), np.arange(COUNT)]
    values = np.rint(drawn) if bounds is None else np.clip(np.rint(drawn), bounds[0], bounds[1] - 1)
    return (
        lambda x: Mixture(list(map(family, x[1], x[2])), list(x[0]), bounds),
        [logits, means, 0.12 + np.exp(scales)],
        values,
    )


def categorical():
    logits, kept = RNG.normal(0, 3, (7, COUNT)), RNG.random(COUNT) < 0.7
    return lambda x: Categorical(x.T, 1, kept), logits, (picks(logits) + 1) * kept


CASES = {
    "gaussians": mixture(Gaussian, RNG.normal, None),
    "bounded logistics": mixture(Logistic, RNG.logistic, (-4, 5)),
    "masked softmax": categorical(),
}


@pytest.mark.parametrize("case", CASES)
def test_a_chain_costs_what_its_density_says_and_reads_back_even_the_unlikeliest_values(case, coder_name):
    build, parameters, values = CASES[case]
    integers, coded, coder = (
        fixed.from_float(np.array(parameters)),
        np.ones(COUNT, bool),
        get_coder(coder_name),
    )
    tables = build(integers).tables()
    write = jax.jit(
        lambda values: jax.tree.map(jax.numpy.ravel, build(jax.numpy.asarray(integers)).write(values, coded))
    )

    @jax.jit
    def read(integers, words):
        state, values = build(integers).read(
            coded, coder.open(tables, words), lambda x, rows: coder.read(x, tables, rows)
        )
        coder.close(state)
        return values

    stream = coder.encode(tables, *jax.device_get(write(np.int32(values))))
    bits = jax.jit(lambda x: build(x).bits(np.float32(values)).sum())(np.float32(parameters))
    assert 8 * len(stream) == pytest.approx(float(bits), rel=0.003)

    low, high = build(integers).span()
    extremes = np.where(values == 0, 0, RNG.choice([low, high - 1, min(high - 1, 300)], COUNT))
    assert abs(extremes).max() <= LATENT_LIMIT
    for symbols in (values, extremes):
        stream = coder.encode(tables, *jax.device_get(write(np.int32(symbols))))
        np.testing.assert_array_equal(read(integers, to_words(stream, COUNT)), symbols)
