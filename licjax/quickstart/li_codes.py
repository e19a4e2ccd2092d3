"""Shares Li's code channels out among the coefficients of a block transform.

A code has eight levels or two, too few for a block's mean. So a strong coefficient gets several channels,
each for its own stretch of the values. Outside that stretch a channel rests at its highest or lowest level.
"""

import functools

import numpy as np
import scipy
from jaxtyping import Float, Int

from licjax.models.li2020.quantiser import CENTRES, REST
from licjax.quickstart.li_transforms import CodeMaps

Coefficients = Float[np.ndarray, "blocks coefficients"]

_LOGIT_STEP = 0.25  # So small that the sigmoid is nearly straight over all centres.
_SPAN = CENTRES - 1
_STRETCHES = 2 ** (np.arange(7) / 4)
_PRICE_OF_A_BIT = 0.07  # In squared steps: a uniform quantiser's slope, less what context will save.
_MOST_BITS = 32  # On each side of 0, for one coefficient.
_STEEPNESS = 4  # A bit's sigmoid then rises by 1 over a step.


def even_centres() -> Float[np.ndarray, "centres"]:
    """Returns the centres that are a step apart in the logit. The fifth is ½."""
    return scipy.special.expit(_LOGIT_STEP * (np.arange(CENTRES) - REST))


def share_levels(x: Coefficients, channels: int) -> tuple[CodeMaps, Int[np.ndarray, "blocks channels"]]:
    """Returns the maps for codes of eight levels, strongest first, and the indices that they give `x`."""

    @functools.cache
    def cost(coefficient: int, turns: range) -> tuple[float, float]:
        return _cost_and_step(x[:, coefficient], turns)

    held = [range(0)] * x.shape[1]
    for _ in range(channels):
        options = [(c, wider) for c, turns in enumerate(held) for wider in _wider(turns)]
        coefficient, turns = max(
            options, key=lambda option: cost(option[0], held[option[0]])[0] - cost(*option)[0]
        )
        held[coefficient] = turns
    order = np.argsort(-np.square(x).mean(axis=0), kind="stable")
    own, turn = np.array([(c, turn) for c in order for turn in sorted(held[c], key=abs)]).T
    steps, choice = np.array([cost(c, held[c])[1] for c in own]), np.eye(x.shape[1])[own]
    lowest, highest = 4 * even_centres()[[0, -1]] - 2  # As the synthesis reads them.
    from_codes = choice * steps[:, None] * _SPAN / (highest - lowest)
    at_zero = np.select([turn > 0, turn < 0], [lowest, highest])
    maps = CodeMaps(
        choice.T * _LOGIT_STEP / steps, -_SPAN * _LOGIT_STEP * turn, from_codes, -at_zero @ from_codes
    )
    return maps, np.clip(np.round(x[:, own] / steps) - _SPAN * turn + REST, 0, _SPAN).astype(int)


def share_bits(x: Coefficients, channels: int) -> CodeMaps:
    """Returns the maps for bits, each of which says that a coefficient lies beyond a threshold."""
    thresholds = np.arange(_MOST_BITS) + 0.5
    saved = np.array(
        [[np.maximum(sign * x - limit, 0).mean(axis=0) for limit in thresholds] for sign in (1, -1)]
    )
    side, threshold, own = np.unravel_index(np.argsort(-saved.ravel(), kind="stable")[:channels], saved.shape)
    order = np.lexsort((threshold, side, -np.square(x).mean(axis=0)[own]))
    choice = np.eye(x.shape[1])[own[order]] * (1 - 2 * side[order, None])
    return CodeMaps(
        _STEEPNESS * choice.T, -_STEEPNESS * thresholds[threshold[order]], choice, np.zeros(x.shape[1])
    )


def _wider(turns: range) -> list[range]:
    return [range(turns.start - 1, turns.stop), range(turns.start, turns.stop + 1)] if turns else [range(1)]


def _cost_and_step(x: Float[np.ndarray, "blocks"], turns: range) -> tuple[float, float]:
    """Returns the least squared error plus price of the bits with these channels, and its step."""
    found = [(np.square(x).mean(), 1.0)]
    for step in _STRETCHES if turns else ():
        index = np.clip(np.round(x / step), _SPAN * turns[0] - REST, _SPAN * turns.stop - REST)
        bits = scipy.special.entr(np.bincount((index - index.min()).astype(int)) / len(x)).sum() / np.log(2)
        found.append((np.square(x - index * step).mean() + _PRICE_OF_A_BIT * bits, step))
    return min(found[1:] or found)
