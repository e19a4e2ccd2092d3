"""Starting the thesis's codecs from their shortcuts, which the thesis does not have.

A code has eight levels or two, too few for a block's mean. So a strong coefficient is spread over several
channels, whose thresholds take turns.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from licjax.models.li2020.quantiser import CENTRES, REST, stored_gaps
from licjax.models.model import Params, Sample
from licjax.models.start.shortcut import Coefficients, coefficients_of, require_shortcut

BLOCK = 8

LOGIT_STEP = 0.6  # Between two centres, before the sigmoid.
_MOST_CHANNELS = 6  # Of eight levels, for one coefficient.
_MOST_BITS = 32  # On each side of 0, for one coefficient.
_STRETCHES = 2 ** (np.arange(9) / 4)
_PRICE_OF_A_BIT = np.log(2) / 6  # In squared steps: the slope of a uniform quantiser's error.
_FITTED_BLOCKS = 16384
# Where codes are scarce, errors of a block's mean count this many times. They show as bands and wrong
# colours, and they are all the error of a calm picture, which a sum over the sample hardly sees.
_MEAN_IN_LEVELS, _MEAN_IN_BITS = 4.0, 2.0

_Values = Float[np.ndarray, "blocks"]


class Codes(NamedTuple):
    """What the shortcuts make of some training blocks."""

    coefficients: Coefficients
    values: Float[np.ndarray, "blocks channels"]
    """As the synthesis' shortcut reads them."""

    @property
    def indices(self) -> Float[np.ndarray, "blocks channels"]:
        """Of the centres, if the codes are not bits."""
        return np.round(self.values / LOGIT_STEP) + REST


def start_levels(
    params: Params, sample: Sample, step: float, centre_speed: float, kept: float | None = None
) -> Codes:
    """For chapters 3 to 5. A coefficient of 0 gets the fifth centre, which is ½.

    `kept` is the number of channels that a map will leave a position on average.
    """
    into, coefficients = _shortcut(params, sample)
    channel, channels = 0, len(into["bias"])
    weights = _weights(coefficients, _MEAN_IN_LEVELS if kept else 1)
    for coefficient, count, own_step in _share_out(coefficients, weights, channels, kept or channels, step):
        for turn in range(count):
            into["kernel"][coefficient, channel] = LOGIT_STEP / (count * own_step)
            into["bias"][channel] = LOGIT_STEP * (0.5 - (turn + 0.5) / count)
            channel += 1
    logits = LOGIT_STEP * (np.arange(CENTRES) - REST)
    gaps = np.diff(scipy.special.expit(logits), prepend=0)
    params["quantiser"]["gaps"][...] = stored_gaps(gaps[None], centre_speed)
    rounded = LOGIT_STEP * np.round((coefficients @ into["kernel"] + into["bias"]) / LOGIT_STEP)
    return _fit_synthesis(params, Codes(coefficients, np.clip(rounded, logits[0], logits[-1])))


def start_bits(params: Params, sample: Sample, step: float) -> Codes:
    """For chapter 2. A bit says that a coefficient lies beyond a threshold, so a masked bit loses least."""
    into, coefficients = _shortcut(params, sample)
    thresholds = step * (np.arange(_MOST_BITS) + 0.5)
    saved = np.array(
        [[np.maximum(sign * coefficients - x, 0).mean(0) for x in thresholds] for sign in (1, -1)]
    )
    saved *= _weights(coefficients, _MEAN_IN_BITS)
    best = np.argsort(-saved.ravel(), kind="stable")[: len(into["bias"])]
    side, threshold, coefficient = np.unravel_index(best, saved.shape)
    steepness = 4 / step  # The sigmoid then rises by 1 over a step.
    into["kernel"][coefficient, np.arange(len(best))] = steepness * (1 - 2 * side)
    into["bias"][...] = -steepness * thresholds[threshold]
    return _fit_synthesis(
        params, Codes(coefficients, 1.0 * (coefficients @ into["kernel"] + into["bias"] > 0))
    )


def _shortcut(params: Params, sample: Sample) -> tuple[Params, Coefficients]:
    """Silences the deep transforms, and gives the cleared matrix of the analysis with what it reads."""
    require_shortcut(params)
    for transform, amplitude in (("analysis", 0.02), ("synthesis", 0.0)):
        last_layer(params[transform])["kernel"] *= amplitude
    into = params["analysis"]["shortcut"]["Dense_0"]
    into["kernel"][...] = 0
    coefficients = coefficients_of(sample.images, BLOCK, len(into["bias"]))
    return into, coefficients[np.random.default_rng(0).permutation(len(coefficients))[:_FITTED_BLOCKS]]


def last_layer(transform: Params) -> Params:
    return transform.get("Dense_0") or transform[f"Conv_{sum(x.startswith('Conv') for x in transform) - 1}"]


def _weights(coefficients: Coefficients, of_mean: float) -> Float[np.ndarray, "coefficients"]:
    """The coefficients of each of the three colours begin with its mean."""
    count = coefficients.shape[1]
    return np.where(np.arange(count) % (count // 3), 1.0, of_mean)


def _share_out(
    coefficients: Coefficients,
    weights: Float[np.ndarray, "coefficients"],
    channels: int,
    kept: float,
    step: float,
) -> list[tuple[int, int, float]]:
    """Each coded coefficient with its number of channels and its step, by falling worth of a channel."""
    options = [[_cost(x, count, step) for count in range(_MOST_CHANNELS + 1)] for x in coefficients.T]
    costs, steps = np.moveaxis(np.array(options), -1, 0)
    costs = costs * weights[:, None]
    savings = np.pad(-np.diff(costs), [(0, 0), (0, 1)], constant_values=-np.inf)
    counts, every = np.zeros(len(costs), int), np.arange(len(costs))
    for channel in range(min(channels, len(costs))):
        if channel >= kept:  # A further turn of a coefficient would cost every position a channel.
            savings[:, 1:] = -np.inf
        counts[savings[every, counts].argmax()] += 1
    worth = (costs[:, 0] - costs[every, counts]) / np.maximum(counts, 1)
    return [(x, counts[x], steps[x, counts[x]]) for x in np.argsort(-worth, kind="stable") if counts[x]]


def _cost(x: _Values, channels: int, step: float) -> tuple[float, float]:
    """The least squared error plus price of the bits with this many channels, and the step that gives it."""
    lowest, highest, found = -channels * REST, channels * (CENTRES - 1 - REST), []
    for stretched in step * _STRETCHES:
        index = np.clip(np.round(x / stretched), lowest, highest)
        shares = np.bincount((index - lowest).astype(int)) / len(x)
        bits = -shares @ np.log2(np.maximum(shares, 1e-12))
        found.append((np.square(x - index * stretched).mean() + _PRICE_OF_A_BIT * step**2 * bits, stretched))
        if -lowest * stretched > np.abs(x).max() < highest * stretched:
            break
    return min(found)


def _fit_synthesis(params: Params, codes: Codes) -> Codes:
    """Each coefficient from its own channels, by least squares. Masked codes then leave the rest intact."""
    into, back = (params[part]["shortcut"]["Dense_0"] for part in ("analysis", "synthesis"))
    back["kernel"][...] = 0
    for index, reads in enumerate(into["kernel"] != 0):
        if reads.any():
            own = codes.values[:, reads]
            energy = own.T @ own + 1e-3 * np.eye(reads.sum())
            back["kernel"][reads, index] = np.linalg.solve(energy, own.T @ codes.coefficients[:, index])
    return codes
