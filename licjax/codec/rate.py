"""Turns a request for a tuning, and for a quality or a size, into one of a model's rate levels."""

import math
import numbers
from collections.abc import Callable
from typing import get_args

from licjax.errors import LicjaxError
from licjax.models import Model
from licjax.models.capabilities import MAX_EFFORT, LosslessCoding, OwnSearch, Tune, level_count, tunes_of

DEFAULT_QUALITY = 50
_OWN_SEARCH_EFFORT = 2
TOLERANCE = 0.03
"""How far below a requested size a file may fall."""

_CLOSE_ENOUGH = 0.015
_TYPICAL_GROWTH = 4.0  # Of the logarithm of a file's size, from the lowest level to the highest.
_INTERPOLATIONS = 5
_NEIGHBOURS = 12


def check_request(
    model: Model,
    quality: float | None = None,
    bpp: float | None = None,
    effort: int | None = None,
    tune: Tune | None = None,
) -> None:
    if level_count(model) == 1 and (quality is not None or bpp is not None):
        raise LicjaxError("this model has one rate, fixed by its training; leave out quality and bpp")
    if tune is not None:
        check_tune(tune)
        if level_count(model) == 1 or tune not in tunes_of(model):
            raise LicjaxError(f"this model has no tuning but that of its training; leave out tune={tune}")
    if quality is not None and bpp is not None:
        raise LicjaxError("quality and bpp both set the size; give only one")
    if quality is not None and not (isinstance(quality, numbers.Real) and 1 <= float(quality) <= 100):
        raise LicjaxError(f"quality is {quality!r}; give a number from 1 to 100")
    if bpp is not None and not (isinstance(bpp, numbers.Real) and 0 < float(bpp) < math.inf):
        raise LicjaxError(f"bpp is {bpp!r}; give a number above 0")
    if effort is not None and not (isinstance(effort, numbers.Integral) and 0 <= int(effort) <= MAX_EFFORT):
        raise LicjaxError(f"effort is {effort!r}; give a whole number from 0 to {MAX_EFFORT}")


def effort_of(model: Model, wanted: int | None = None) -> int:
    """Returns the effort to spend: by default 0, the plain encoder, unless the model has its own search."""
    if isinstance(model, OwnSearch):
        return _OWN_SEARCH_EFFORT if wanted is None else int(wanted)
    return 0 if isinstance(model, LosslessCoding) else int(wanted or 0)


def check_tune(tune: Tune) -> None:
    if tune not in get_args(Tune):
        raise LicjaxError(f"tune is {tune!r}; choose {' or '.join(get_args(Tune))}")


def tuning_of(model: Model, wanted: Tune | None = None) -> Tune:
    """Returns the tuning to use: by default the perceptual one, or the model's first if it lacks that."""
    wanted = wanted or "perceptual"
    return wanted if wanted in tunes_of(model) else tunes_of(model)[0]


def levels_of(model: Model, tune: Tune | None = None) -> range:
    count = level_count(model) // len(tunes_of(model))
    first = count * tunes_of(model).index(tuning_of(model, tune))
    return range(first, first + count)


def level_of(quality: float | None, levels: range) -> int:
    quality = DEFAULT_QUALITY if quality is None else float(quality)
    return levels[round((quality - 1) / 99 * (len(levels) - 1))]


def tuning_at(model: Model, level: int) -> Tune:
    return tunes_of(model)[level // len(levels_of(model))]


def find_level(bpp_at: Callable[[int], float], levels: int, target: float, metadata_bpp: float = 0) -> int:
    """Finds a level whose file is at most `target` bpp and within `TOLERANCE` of it, trying none twice."""
    tried: dict[int, float] = {}
    fits, too_large, level = -1, levels, levels // 3
    while too_large - fits > 1:
        tried[level] = bpp_at(level)
        if (1 - _CLOSE_ENOUGH) * target <= tried[level] <= target:
            return level
        fits, too_large = (level, too_large) if tried[level] <= target else (fits, level)
        halfway = (fits + too_large) // 2
        guess = _interpolate(tried, levels, target) if len(tried) <= _INTERPOLATIONS else halfway
        level = min(max(guess, fits + 1), too_large - 1)

    # The size of a small file jumps up and down from level to level, so a neighbour may still land.
    inside = fits >= 0 and too_large < levels
    nearby = range(max(fits - _NEIGHBOURS, 0), min(too_large + _NEIGHBOURS, levels)) if inside else []
    for level in [*sorted(tried, reverse=True), *sorted(nearby, key=lambda other: abs(other - fits))]:
        if level not in tried:
            tried[level] = bpp_at(level)
        if (1 - TOLERANCE) * target <= tried[level] <= target:
            return level
    if fits < 0:
        cause = f"its smallest file has {tried[0]:.4g} bpp; ask for more, or for quality 1"
        if metadata_bpp:
            cause += f", or drop its {metadata_bpp:.4g} bpp of metadata with --strip"
    elif too_large == levels:
        cause = f"its largest file has {tried[fits]:.4g} bpp; ask for less, or for quality 100"
    else:
        cause = f"its size jumps from {tried[fits]:.4g} to {tried[too_large]:.4g} bpp; ask for a quality"
    raise LicjaxError(f"{target:g} bpp is out of range for this picture: {cause}")


def _interpolate(tried: dict[int, float], levels: int, target: float) -> int:
    """Follows the line through the last two results: the logarithm of the size is nearly straight."""
    *earlier, (level, bpp) = tried.items()
    slope = _TYPICAL_GROWTH / levels
    if earlier:
        slope = max(math.log(bpp / earlier[-1][1]) / (level - earlier[-1][0]), slope / 100)
    return level + round(math.log((1 - _CLOSE_ENOUGH / 2) * target / bpp) / slope)
