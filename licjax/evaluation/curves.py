"""Comparing rate-distortion curves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from licjax.errors import LicjaxError


class Curve(NamedTuple):
    bpp: Sequence[float]
    psnr: Sequence[float]


def bd_rate(curve: Curve, anchor: Curve, low: float = -math.inf, high: float = math.inf) -> float:
    """How many percent more bits than the anchor the curve needs, averaged over PSNR (Bjøntegaard 2001).

    The logarithm of the rate is interpolated by PCHIP, over the part of [low, high] dB that both cover.
    """
    low, high = max(low, min(curve.psnr), min(anchor.psnr)), min(high, max(curve.psnr), max(anchor.psnr))
    if low >= high:
        raise LicjaxError("the curves share no range of PSNR; measure more qualities")

    def area(points: Curve) -> float:
        order = np.argsort(points.psnr)
        return PchipInterpolator(np.take(points.psnr, order), np.log(points.bpp)[order]).integrate(low, high)

    return 100 * math.expm1((area(curve) - area(anchor)) / (high - low))
