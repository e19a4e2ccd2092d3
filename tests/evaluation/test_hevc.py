import sys

import numpy as np
import pytest
import specimens

from licjax.errors import LicjaxError
from licjax.evaluation.classical import rivals
from licjax.evaluation.hevc import HevcSetting
from licjax.images import Picture
from licjax.metrics import psnr


@pytest.fixture
def av():
    return pytest.importorskip("av", reason="it needs the hevc extra")


@pytest.mark.parametrize("metric", ["psnr", "ssim"])
@pytest.mark.parametrize("shape", [(1, 1, 3), (3, 4500, 1), (67, 33, 3), (17, 19, 1)])
def test_any_size_is_scored_by_a_file_that_decodes_alone(av, capfd, metric, shape):
    pixels = specimens.photo(*shape[:2])[..., : shape[2]]
    trial, file = HevcSetting(metric, 17).run(Picture(pixels)), HevcSetting(metric, 17).encode(pixels)
    assert trial.file_bytes == len(file) and psnr(pixels, trial.decoded) > 35
    np.testing.assert_array_equal(HevcSetting(metric, 17).decode(file), trial.decoded)
    assert capfd.readouterr() == ("", "")


def test_a_file_has_few_bytes_of_header_and_colour_at_full_resolution_and_range(av):
    assert len(HevcSetting("psnr", 32).encode(np.full((64, 64, 3), 128, np.uint8))) < 30
    stripes = np.tile(np.uint8([[255, 0, 0], [0, 0, 255], [0, 0, 0], [255, 255, 255]]), (16, 4, 1))
    assert psnr(stripes, HevcSetting("psnr", 4).run(Picture(stripes)).decoded) > 45


@pytest.mark.parametrize(
    ("tune", "tunings"),
    [("psnr", {"HEVC": "psnr", "HEVC for SSIM": "ssim"}), ("perceptual", {"HEVC for SSIM": "ssim"})],
)
def test_each_curve_rises_and_states_its_version_and_tuning(av, tune, tunings):
    found = list(rivals("HEVC,hevc-ssim", lossy=True, lossless=False, tune=tune))
    assert [rival.name for rival in found] == list(tunings)
    for name, note, settings, _ in found:
        assert "stand-in for BPG: x265 " in note and "unknown" not in note
        assert f"PyAV {av.__version__}" in note and f"tune={tunings[name]}" in note
        sizes = [len(setting.encode(specimens.photo(32, 32))) for setting in settings[::3]]
        assert sizes == sorted(set(sizes))


def test_without_the_extra_the_remedy_is_named_unless_the_models_are_lossless(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(LicjaxError, match=r"pip install '\.\[hevc\]'"):
        list(rivals("hevc", lossy=True, lossless=False))
    assert not list(rivals("hevc", lossy=False, lossless=True)) and "HEVC is left out" in caplog.text
