import numpy as np
import pytest

from licjax.errors import LicjaxError
from licjax.evaluation.curves import Curve, bd_rate


def line(psnr, factor=1.0, slope=0.2):
    return Curve(factor * np.exp(slope * (np.array(psnr) - 30)), psnr)


def test_a_constant_factor_in_rate_is_the_bd_rate_whatever_the_points_and_their_order():
    assert bd_rate(line([40, 28, 33], 1.25), line([25, 30, 35, 45])) == pytest.approx(25)


def test_only_the_shared_and_requested_range_counts():
    steeper, anchor = line([20, 30, 36], slope=0.3), line([20, 30, 50])
    assert bd_rate(steeper, anchor, low=32, high=60) == pytest.approx(100 * np.expm1(0.1 * 4))
    with pytest.raises(LicjaxError, match="share no range"):
        bd_rate(steeper, anchor, low=37)
