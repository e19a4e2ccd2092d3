"""The rate control of Guo 2020: a model for each image, for the best mean quality within one total size."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from licjax.errors import LicjaxError
from licjax.evaluation.curves import Measure
from licjax.evaluation.scoring import Score

_EXACT_COPY_DB = 100.0


def choose_within(candidates: Sequence[list[Score]], budget_bpp: float, measure: Measure) -> list[int]:
    """For each image, the index of its candidate. All files together have at most `budget_bpp`."""
    by_image = list(zip(*candidates, strict=True))
    sizes = np.array([[round(score.bpp * score.pixels / 8) for score in scores] for scores in by_image])
    qualities = np.array(
        [[min(getattr(score, measure), _EXACT_COPY_DB) for score in scores] for scores in by_image]
    )
    pixels = sum(score.pixels for score in candidates[0])
    allowed, least = math.floor(budget_bpp * pixels / 8), sizes.min(axis=1).sum()
    if least > allowed:
        raise LicjaxError(
            f"--budget-bpp {budget_bpp:g} is out of range: the smallest files take "
            f"{8 * least / pixels:.4f} bpp; ask for more, or add a model of a lower rate"
        )
    return best_choice(sizes, qualities, allowed).tolist()


def best_choice(
    sizes: Int[np.ndarray, "images models"], qualities: Float[np.ndarray, "images models"], allowed: int
) -> Int[np.ndarray, "images"]:
    """The exact solution of this multiple-choice knapsack, which the greedy rule would only approach."""
    from scipy import optimize, sparse

    images, models = sizes.shape
    gains = qualities - qualities.min(axis=1, keepdims=True)
    costs = -1e6 * gains.ravel() / (gains.max() or 1)  # The solver's tolerances are absolute.
    one_each = optimize.LinearConstraint(sparse.kron(sparse.eye(images), np.ones((1, models))), 1, 1)
    for limit in range(allowed, int(sizes.min(axis=1).sum()) - 1, -1):
        fits = optimize.LinearConstraint(sizes.ravel(), ub=limit)
        solved = optimize.milp(
            costs, constraints=[one_each, fits], integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
        )
        choice = solved.x.reshape(images, models).argmax(axis=1)
        if sizes[np.arange(images), choice].sum() <= allowed:  # Its tolerance can be worth a byte.
            return choice
    return sizes.argmin(axis=1)
