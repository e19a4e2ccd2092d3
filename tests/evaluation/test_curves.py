import json
import os
from pathlib import Path

import numpy as np
import pytest

from licjax.errors import LicjaxError
from licjax.evaluation.curves import Curve, Point, bd_rate, shared_span
from licjax.evaluation.families import Member, curve_names, origins_of
from licjax.evaluation.published import read_published
from licjax.evaluation.scoring import Score, exact_copies, leaving_out, mean_score, scores_from_json
from licjax.models import Guo2020


def line(psnr, factor=1.0, slope=0.2):
    bpp = factor * np.exp(slope * (np.array(psnr) - 30))
    similarity = 1 - 10 ** (-np.array(psnr) / 20)
    return Curve("line", bpp, {"psnr": psnr, "ms_ssim": similarity, "ssim": similarity})


@pytest.mark.parametrize("measure", ["psnr", "ms_ssim", "ssim"])
def test_a_constant_factor_in_rate_is_the_bd_rate_whatever_the_points_and_their_order(measure):
    assert bd_rate(line([40, 28, 33], 1.25), line([25, 30, 35, 45]), measure) == pytest.approx(25)


def test_only_the_shared_and_requested_range_counts():
    steeper, anchor = line([20, 30, 36], slope=0.3), line([20, 30, 50])
    assert bd_rate(steeper, anchor, span=(32, 60)) == pytest.approx(100 * np.expm1(0.1 * 4))
    assert shared_span(steeper, anchor, "psnr", (32, 60)) == (32, 36)


def test_switches_separate_curves_and_sizes_do_not():
    weighted = {"config": {"box_weight": 3.0, "distortion_weight": 1, "stages": [], "model": {}}}
    members = [
        Member("a", Guo2020(hidden=8), {}),
        Member("b", Guo2020(), {}),
        Member("c", Guo2020(groups=1), weighted),
    ]
    assert curve_names(origins_of(members)) == ["Guo2020", "Guo2020", "Guo2020 (box_weight=3, groups=1)"]


@pytest.mark.parametrize(
    ("codecs", "means"),
    [
        ([[30, np.inf, 40], [20, 90, 30]], [35, 25]),
        ([[np.inf] * 2, [50, 60]], [np.inf, 55]),
        ([[np.inf, 30], [30, np.inf]], [np.nan, np.nan]),
    ],
)
def test_exact_copies_leave_all_means_or_none(codecs, means):
    rest = {"pixels": 1, "bpp": 1, "ms_ssim": None, "encode_s": 0, "decode_s": 0}
    scores = [[Score(name=str(index), psnr=x, **rest) for index, x in enumerate(codec)] for codec in codecs]
    np.testing.assert_equal([mean_score(leaving_out(exact_copies(scores), x)).psnr for x in scores], means)


def test_scores_that_were_stored_without_ssim_are_read():
    stored = {"name": "a", "pixels": 4, "bpp": 1, "psnr": 30, "ms_ssim": 0.9, "encode_s": 0, "decode_s": 0}
    curve = Curve.measured("old", [Point(None, scores_from_json({"images": [stored]}))])
    assert (curve.in_db("ms_ssim"), curve.in_db("ssim")) == ([(1, pytest.approx(10))], [])


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (line([41, 45]), "do not overlap"),
        (line([35]), "fewer than two"),
        (line([31, 35], slope=-1), "does not rise"),
    ],
)
def test_curves_that_cannot_be_compared_get_no_number(curve, cause):
    with pytest.raises(LicjaxError, match=cause):
        bd_rate(curve, line([30, 40]))


def test_bpg_needs_26_percent_more_bits_than_vtm():
    if not (path := os.environ.get("LICJAX_KODAK_CURVES")):
        pytest.skip("the published Kodak curves are not here; LICJAX_KODAK_CURVES names their file")
    curves = {curve.name: curve for curve in read_published(Path(path))}
    assert bd_rate(curves["BPG 4:4:4"], curves["VTM"], span=(29, 38)) == pytest.approx(26.4, abs=0.05)


@pytest.mark.parametrize(
    "document",
    [
        {"A": {"source": "there", "bpp": [1, 2], "psnr": [30, 33], "ms_ssim": []}},
        {"name": "A", "description": "there", "results": {"bpp": [1, 2], "psnr-rgb": [30, 33]}},
        {
            "name": "A",
            "description": "there",
            "results": {"bpp": [1, 2], "psnr": [30, 33], "encoding_time": [1, 1]},
        },
    ],
)
def test_both_forms_of_published_curves_are_read_and_marked(tmp_path, document):
    (tmp_path / "c.json").write_text(json.dumps(document))
    (curve,) = read_published(tmp_path / "c.json")
    assert (curve.title, curve.note, curve.in_db("psnr")) == ("A (published)", "there", [(1, 30), (2, 33)])
    assert curve.in_db("ms_ssim") == []


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "{}",
        '{"A": 1}',
        '{"A": {"bpp": [1, 2], "psnr": [30]}}',
        '{"A": {"bpp": [0], "psnr": [30]}}',
        '{"A": {"bpp": [1], "psnr": [NaN]}}',
        '{"A": {"bpp": [1], "ms_ssim": [14]}}',
        '{"A": {"bpp": [1], "ssim": [14]}}',
    ],
)
def test_a_bad_file_of_curves_is_named(tmp_path, text):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(LicjaxError, match=r"c.json: (this is not a file of curves|it is not JSON at line 1)"):
        read_published(tmp_path / "c.json")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": {"bpp": [1], "psnr": [30]}, "a": {"bpp": [2], "psnr": [35]}}', "it has 'a' twice"),
        ('{"a": {"bpp": [1],\n"psnr": [30],}}', "it is not JSON at line 2"),
    ],
)
def test_a_slip_in_a_file_of_curves_is_found(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(LicjaxError, match=cause):
        read_published(tmp_path / "a.json")


def test_the_keys_of_a_curve_may_have_any_case_and_punctuation(tmp_path):
    (tmp_path / "a.json").write_text('{"a": {"BPP": [1], "PSNR": [30], "MS-SSIM": [0.9]}}')
    (curve,) = read_published(tmp_path / "a.json")
    assert (curve.bpp, curve.qualities["psnr"], curve.qualities["ms_ssim"]) == ([1], [30], [0.9])


def test_a_users_measure_may_fall_with_the_rate():
    anchor, half = (
        Curve(x, [scale, 2 * scale, 4 * scale], {"lpips": [0.3, 0.2, 0.1]})
        for x, scale in (("a", 1), ("b", 0.5))
    )
    assert bd_rate(half, anchor, "lpips") == pytest.approx(-50)
