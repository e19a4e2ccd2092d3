import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from licjax.errors import LicjaxError
from licjax.images import Picture, as_picture, read_picture
from licjax.images.profiles import profile_from_code_points
from licjax.images.writing import encode_picture


@pytest.fixture
def round_trip(save):
    return lambda picture, suffix: read_picture(
        save(encode_picture(picture, suffix, pytest.fail), f"a{suffix}")
    )


@pytest.mark.parametrize(
    ("suffix", "bands"),
    [(suffix, bands) for suffix in (".PNG", ".webp", ".tif") for bands in (1, 2, 3, 4)]
    + [(suffix, bands) for suffix in (".bmp", ".ppm", ".pnm") for bands in (1, 3)],
)
def test_lossless_formats_keep_every_sample(round_trip, noise, suffix, bands):
    picture = as_picture(noise[..., :bands])
    result = round_trip(picture, suffix)
    assert_array_equal(result.rgb(), picture.rgb())
    assert_array_equal(result.alpha, picture.alpha)


@pytest.mark.parametrize("bands", [1, 3])
def test_avif_keeps_alpha_exactly(round_trip, smooth, noise, bands):
    assert_array_equal(round_trip(Picture(smooth[..., :bands], noise[..., 3]), ".avif").alpha, noise[..., 3])


@pytest.mark.parametrize("suffix", [".png", ".webp", ".tif", ".jpg", ".avif"])
def test_the_profile_is_embedded(round_trip, smooth, display_p3, suffix):
    result = round_trip(Picture(smooth, icc_profile=display_p3), suffix)
    assert result.icc_profile == display_p3
    assert_allclose(result.pixels, smooth, atol=5)


@pytest.mark.parametrize(("suffix", "bands"), [(".bmp", 3), (".ppm", 3), (".pgm", 1), (".webp", 1)])
def test_colours_are_converted_where_the_profile_has_no_place(round_trip, suffix, bands):
    linear = profile_from_code_points(1, 8, grey=bands == 1)
    result = round_trip(Picture(np.full((2, 2, bands), 128, np.uint8), icc_profile=linear), suffix)
    assert result.icc_profile is None
    assert_allclose(result.pixels, 188, atol=1)


def test_opaque_alpha_does_not_rule_out_a_format(round_trip, noise):
    noise[..., 3] = 255
    assert_array_equal(round_trip(as_picture(noise), ".bmp").to_array(), noise[..., :3])


@pytest.mark.parametrize(
    ("suffix", "shape", "cause"),
    [
        (".xyz", (1, 1, 3), "cannot write .xyz"),
        ("", (1, 1, 3), "without a suffix"),
        (".jpg", (1, 1, 4), "transparency"),
        (".bmp", (1, 1, 2), "transparency"),
        (".pgm", (1, 1, 3), "colour"),
        (".webp", (1, 16384, 3), "too large"),
        (".jpg", (65501, 1, 3), "too large"),
    ],
)
def test_a_format_that_cannot_hold_the_picture_is_refused(suffix, shape, cause):
    with pytest.raises(LicjaxError, match=cause):
        encode_picture(as_picture(np.zeros(shape, np.uint8)), suffix, pytest.fail)
