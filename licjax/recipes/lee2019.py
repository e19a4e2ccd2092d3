"""Converts the λ of Lee 2019 to the weight in bpp + λ·D."""

import math

from licjax.errors import LicjaxError
from licjax.training.config import Metric

_RATE_WEIGHTS = {
    "mse": (0.5, 0.4, 0.3, 0.2, 0.12, 0.06, 0.03, 0.017, 0.01),
    "ms_ssim": (0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.03, 0.017, 0.01),
}


def lee_weight(quality: int, metric: Metric, *, hybrid: bool) -> float:
    """Lee 2019 minimises λ·R + (1 - λ)·D/1000, with D the MSE or 3000·(1 - MS-SSIM). This is that over λ.

    The paper gives no units. The MSE is on the 0-255 scale, and R in nats per pixel, which fit the paper's
    plain logarithm and the slopes of its curves.
    """
    if quality not in (range(6, 10) if hybrid else range(1, 6)):
        raise LicjaxError(f"quality is {quality}; give 1 to 5 with lee_context, or 6 to 9 with lee_hybrid")
    rate_weight = _RATE_WEIGHTS[metric][quality - 1]
    return (1 - rate_weight) / (1000 * rate_weight) * (1 if metric == "mse" else 3000) / math.log(2)
