"""Starting an importance map from its shortcut, at the levels that lose least within the budget."""

from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Float

from licjax.models.li2020.importance import energy_beyond
from licjax.models.li2020.start import Codes, last_layer
from licjax.models.model import Params

_DECAY = 0.01
_ROUNDS = 12

_Weights = Float[np.ndarray, "features"]


def start_map(
    params: Params, codes: Codes, energy: Float[np.ndarray, "blocks channels"], levels: int, kept: float
) -> None:
    """`energy` is what the shortcut reads, and `kept` how many channels a position is to keep."""
    back, per_level = params["synthesis"]["shortcut"]["Dense_0"]["kernel"], codes.values.shape[1] // levels
    restored = (codes.values[:, :count] @ back[:count] for count in per_level * np.arange(levels))
    errors = np.column_stack([np.square(codes.coefficients - x).sum(axis=1) for x in restored])
    wanted = min(kept / per_level, levels - 1.5)

    features = np.asarray(energy_beyond(energy, levels), np.float64)
    features = np.column_stack([features, np.ones(len(features))])
    moments = features.T @ features / len(features) + 1e-3 * np.eye(features.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(moments)).T
    weights = whitening @ _fit((features @ whitening).astype(np.float32), errors, wanted)

    last_layer(params["importance"])["kernel"] *= 0
    layer = params["importance"]["shortcut"]["Dense_0"]
    layer["kernel"][:, 0], layer["bias"][0] = weights[:-1], weights[-1]


def _fit(
    inputs: Float[np.ndarray, "blocks features"], errors: Float[np.ndarray, "blocks levels"], wanted: float
) -> _Weights:
    """Minimises error + price·level, and moves the price until the mean level is as wanted."""
    levels = np.arange(errors.shape[1])

    def best(log_price: float) -> np.ndarray:
        return (errors + np.exp(log_price) * levels).argmin(axis=1)

    def cost_and_slope(weights: _Weights, costs: np.ndarray) -> tuple[float, _Weights]:
        """With each level blurred into its neighbours, so that it has a slope."""
        p = scipy.special.expit(inputs @ np.float32(weights))
        distances = levels + 0.5 - len(levels) * p[:, None]
        shares = scipy.special.softmax(-np.square(distances), axis=1)
        cost = (shares * costs).sum(axis=1)
        slope = 2 * len(levels) * p * (1 - p) * (shares * distances * (costs - cost[:, None])).sum(axis=1)
        return cost.mean() + _DECAY * weights @ weights, np.float32(slope) @ inputs / len(
            p
        ) + 2 * _DECAY * weights

    log_price = _root(lambda x: wanted - best(x).mean())
    weights = scipy.special.logit((best(log_price) + 0.5) / len(levels)) @ inputs / len(inputs)
    for _ in range(_ROUNDS):
        costs = errors / np.exp(log_price) + levels
        weights = scipy.optimize.minimize(
            cost_and_slope, weights, (costs,), "L-BFGS-B", jac=True, options={"maxiter": 20}
        ).x
        log_price += 4 * np.log(
            (np.floor(len(levels) * scipy.special.expit(inputs @ weights)).mean() + 0.5) / (wanted + 0.5)
        )
    return weights


def _root(rising: Callable[[float], float]) -> float:
    """Where it crosses 0, or else the end of the range that comes nearest."""
    low, high = -12.0, 12.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return low
