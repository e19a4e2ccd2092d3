"""Turns a config's numbered quality into a value from a ladder, such as the λ of bpp + λ·D."""

from collections.abc import Sequence
from typing import TypeVar

from licjax.errors import LicjaxError
from licjax.training.config import Metric

_Rung = TypeVar("_Rung")

WEIGHT_FOR = {"mse": 1, "ms_ssim": 1300}
"""The ratio of the two λ that give one rate, on the usual ladders."""

_USUAL = {
    "mse": (0.0018, 0.0035, 0.0067, 0.013, 0.025, 0.0483, 0.0932, 0.18),
    "ms_ssim": (2.4, 4.58, 8.73, 16.64, 31.73, 60.5, 115.37, 220.0),
}


def rung(ladder: Sequence[_Rung], quality: int) -> _Rung:
    if not 1 <= quality <= len(ladder):
        raise LicjaxError(f"quality is {quality}; give 1 to {len(ladder)}")
    return ladder[quality - 1]


def usual_weight(quality: int, metric: Metric) -> float:
    """Returns the λ of one of the eight qualities of CompressAI's model zoo."""
    return rung(_USUAL[metric], quality)
