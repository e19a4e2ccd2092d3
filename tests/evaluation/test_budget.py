import itertools

import numpy as np
import pytest

from licjax.evaluation.budget import best_choice


@pytest.mark.parametrize("seed", range(12))
def test_the_choice_matches_brute_force_and_never_exceeds_the_budget(seed):
    rng, images = np.random.default_rng(seed), np.arange(5)
    sizes, qualities = (
        np.sort(rng.integers(1, 10 ** rng.integers(2, 8), (5, 3))),
        0.97 + rng.random((5, 3)) / 1000,
    )
    qualities = np.sort(qualities) if seed % 2 else qualities
    choices = np.array(list(itertools.product(range(3), repeat=5)))
    totals = sizes[images, choices].sum(axis=1)
    allowed = max(int(rng.choice(totals)) - seed % 3 // 2, totals.min())  # On a total, or a byte below it.
    choice = best_choice(sizes, qualities, allowed)
    assert sizes[images, choice].sum() <= allowed
    assert qualities[images, choice].sum() == qualities[images, choices].sum(axis=1)[totals <= allowed].max()
