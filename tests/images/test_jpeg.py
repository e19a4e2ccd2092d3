import io

import numpy as np
import pytest
import tagged
from numpy.testing import assert_array_equal
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.images.reading import read_original
from licjax.images.writing import encode_original

KINDS = [{}, {"progressive": True}, {"restart_marker_blocks": 1}, {"optimize": True, "subsampling": 0}]


@pytest.mark.parametrize("options", KINDS)
def test_sound_files_are_read_as_libjpeg_reads_them(save, noise, options):
    for array in (noise[..., :3], noise[:1, :1, 0], np.zeros((300, 300, 3), np.uint8)):
        path = save(array, "a.jpg", **options)
        picture = read_picture(path)
        assert_array_equal(picture.to_array(), Image.open(path))
        assert picture.notices == ()


@pytest.mark.parametrize("options", KINDS)
def test_a_cut_file_with_an_end_marker_is_refused_instead_of_painted_grey(save, noise, options):
    data = save(noise[..., :3], "a.jpg", **options).read_bytes()
    with pytest.raises(LicjaxError, match="cut short"):
        read_picture(save(data[: data.index(b"\xff\xda") + 30] + b"\xff\xd9", "a.jpg"))


def test_a_lost_restart_marker_is_refused(save, noise):
    data = save(noise[..., :3], "a.jpg", restart_marker_blocks=1).read_bytes()
    with pytest.raises(LicjaxError, match="restart markers"):
        read_picture(save(data.replace(b"\xff\xd2", b"", 1), "a.jpg"))


def test_missing_refinement_scans_get_a_notice(save, noise):
    data = save(noise[..., :3], "a.jpg", progressive=True).read_bytes()
    (notice,) = read_picture(save(data[: data.rindex(b"\xff\xda")] + b"\xff\xd9", "a.jpg")).notices
    assert "lacks its last scans" in notice


def test_unused_data_gets_a_notice(save, smooth):
    data = save(smooth, "a.jpg").read_bytes()
    (notice,) = read_picture(save(data[:-2] + b"spare" * 20 + data[-2:], "a.jpg")).notices
    assert "more data than its pixels use" in notice


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("marker", [b"\xff\xd9", b"\xff\xda", b"\xff\xdb"], ids=["EOI", "scan", "table"])
@pytest.mark.parametrize("trailer", [b"", b"a clip"])
def test_stray_bytes_in_front_of_a_marker_come_back(noise, options, marker, trailer):
    data = tagged.encoded(noise[..., :3], "JPEG", **options)
    sound, at = read_original(data, ".jpg"), data.rindex(marker)
    assert not sound.original.shell.has_more
    expected = Image.open(io.BytesIO(encode_original(read_original(data + trailer, ".jpg"), pytest.fail)[0]))
    for stray in (b"!", b"a serial number \0 and more" * 4):
        picture = read_original(source := data[:at] + stray + data[at:] + trailer, ".jpg")
        shell = picture.original.shell
        assert shell.has_more and np.count_nonzero(list(shell.data)) < 400 + len(stray)
        again, beside = encode_original(picture, pytest.fail)
        assert stray == shell.data[at : at + len(stray)] and not beside
        assert again.removesuffix(trailer)[:-2].rstrip(b"\xff").endswith(stray)
        assert not trailer or len(again) == len(source)
        assert_array_equal(Image.open(io.BytesIO(again)), expected)
        assert_array_equal(picture.pixels, sound.pixels)
