"""Chooses a model for each picture, for the best mean quality within one total size (Guo 2020)."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from licjax.errors import LicjaxError
from licjax.evaluation.scoring import Score, mean_score

_EXACT_COPY_DB = 100.0


@dataclasses.dataclass(frozen=True)
class Budget:
    """Holds the models that were chosen under `budget_bpp`, and the scores of their files."""

    budget_bpp: float
    total_bpp: float
    """All bits over all pixels."""
    measure: str
    """What the choice makes highest: "psnr" or "ms_ssim"."""
    choices: list[int]
    """For each picture, an index into `Evaluation.results`."""
    images: list[Score]
    mean: Score


def choose_within(candidates: Sequence[list[Score]], budget_bpp: float, measure: str) -> Budget:
    """Chooses among the candidates' scores. It falls back on PSNR if a picture lacks the measure."""
    by_image = list(zip(*candidates, strict=True))
    measure = "psnr" if any(getattr(score, measure) is None for score in candidates[0]) else measure
    sizes = np.array([[round(score.bpp * score.pixels / 8) for score in scores] for scores in by_image])
    qualities = np.minimum([[getattr(x, measure) for x in scores] for scores in by_image], _EXACT_COPY_DB)
    pixels = sum(score.pixels for score in candidates[0])
    allowed, least = math.floor(budget_bpp * pixels / 8), sizes.min(axis=1).sum()
    if least > allowed:
        raise LicjaxError(
            f"--budget-bpp {budget_bpp:g} is out of range: the smallest files take "
            f"{8 * least / pixels:.4f} bpp; ask for more, or add a model of a lower rate"
        )
    choices = best_choice(sizes, qualities, allowed).tolist()
    chosen = [scores[index] for scores, index in zip(by_image, choices, strict=True)]
    total = sum(score.bpp * score.pixels for score in chosen) / pixels
    return Budget(budget_bpp, total, measure, choices, chosen, mean_score(chosen))


def best_choice(
    sizes: Int[np.ndarray, "images models"], qualities: Float[np.ndarray, "images models"], allowed: int
) -> Int[np.ndarray, "images"]:
    """Solves this multiple-choice knapsack exactly, which the greedy rule would only approach."""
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
