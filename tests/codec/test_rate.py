import math

import numpy as np
import pytest

from licjax.codec import rate
from licjax.errors import LicjaxError
from licjax.models import Lee2019, Tunings
from licjax.shipped import Photo

LEVELS = 991


def smooth(level):
    return 0.08 * math.exp(6 * level / LEVELS - 2 * (level / LEVELS) ** 2)


def jumpy(level):
    return smooth(level) * np.random.default_rng(level).uniform(0.95, 1.05)


@pytest.mark.parametrize(("curve", "most_tries"), [(smooth, 5), (jumpy, 25)])
def test_a_size_is_never_exceeded_and_is_met_within_three_percent(curve, most_tries):
    for target in np.geomspace(0.09, 4, 60):
        tried = []
        level = rate.find_level(
            lambda level, tried=tried: tried.append(level) or curve(level), LEVELS, target
        )
        assert 0.97 * target <= curve(level) <= target
        assert len(set(tried)) == len(tried) <= most_tries


@pytest.mark.parametrize(
    ("curve", "target", "cause"),
    [
        (smooth, 0.01, "smallest file has 0.08 bpp"),
        (smooth, 50, "largest file has 4.359 bpp"),
        (lambda level: 0.5, 1, "largest file has 0.5 bpp"),
        (lambda level: 1 + (level > 500), 1.5, "jumps from 1 to 2 bpp"),
    ],
)
def test_a_size_out_of_range_is_said_with_what_can_be_had(curve, target, cause):
    with pytest.raises(LicjaxError, match=f"out of range.*{cause}"):
        rate.find_level(curve, LEVELS, target)


def test_qualities_span_the_levels():
    levels = [rate.level_of(quality, rate.levels_of(Photo())) for quality in range(1, 101)]
    assert levels == list(range(0, LEVELS, 10))


def test_each_tuning_has_its_own_levels_and_the_eye_comes_first():
    model = type("TwoTunings", (Tunings,), {"levels": 200})()
    assert rate.levels_of(model, "psnr") == range(100)
    assert rate.levels_of(model) == rate.levels_of(model, "perceptual") == range(100, 200)
    assert (
        rate.tuning_at(model, level := rate.level_of(30, rate.levels_of(model))) == "perceptual"
        and level == 129
    )


@pytest.mark.parametrize("model, tune", [(Photo(), "perceptual"), (Lee2019(), "psnr")])
def test_a_tuning_that_a_model_cannot_choose_is_refused(model, tune):
    with pytest.raises(LicjaxError, match=f"leave out tune={tune}"):
        rate.check_request(model, tune=tune)


@pytest.mark.parametrize(
    "wrong",
    [
        {"quality": 0},
        {"quality": 101},
        {"quality": math.nan},
        {"quality": "50"},
        {"quality": 50, "bpp": 1},
        {"bpp": 0},
        {"bpp": math.inf},
        {"effort": 5},
        {"effort": -1},
        {"effort": 1.5},
        {"tune": "ssim"},
    ],
)
def test_a_senseless_request_is_refused_by_name(wrong):
    with pytest.raises(LicjaxError, match=next(iter(wrong))):
        rate.check_request(Photo(), **wrong)
