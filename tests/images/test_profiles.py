import itertools
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms

from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.images.profiles import convert_to_srgb, profile_from_code_points

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def grey_ink_profile():
    """A CMYK profile in which cyan prints as mid-grey, black as black, and the other inks not at all."""
    ramp = bytes(range(256))
    corners = itertools.product((0, 1), repeat=4)
    lab = b"".join(bytes([0 if k else 128 if c else 255, 128, 128]) for c, _, _, k in corners)
    matrix = (np.eye(3) * 65536).astype(">i4").tobytes()
    table = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + matrix + ramp * 4 + lab + ramp * 3
    header = struct.pack(">I4xI12s12x4s", 144 + len(table), 0x02400000, b"prtrCMYKLab ", b"acsp")
    return header.ljust(128, b"\0") + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp", ".avif", ".tif"])
def test_a_wide_gamut_profile_is_kept_and_srgb_is_dropped_silently(save, smooth, display_p3, suffix):
    for profile, kept in ((display_p3, display_p3), (SRGB, None)):
        picture = read_picture(save(smooth, f"a{suffix}", icc_profile=profile))
        assert (picture.icc_profile, picture.notices) == (kept, ())


def test_unusable_profiles_are_dropped_with_a_notice(save, smooth, display_p3):
    for array, profile, cause in (
        (smooth[..., 0], display_p3, "another kind"),
        (smooth, SRGB[:150], "damaged"),
    ):
        picture = read_picture(save(array, "a.png", icc_profile=profile))
        assert_array_equal(picture.to_array(), array)
        assert picture.icc_profile is None
        assert cause in picture.notices[0]


def test_a_grey_profile_is_kept_and_converts_by_its_curve(save):
    light = np.arange(256) / 255
    linear = profile_from_code_points(1, 8, grey=True)
    picture = read_picture(save(np.arange(256, dtype=np.uint8)[None], "a.png", icc_profile=linear))
    assert picture.icc_profile == linear
    expected = np.where(light > 0, 1.055 * light ** (1 / 2.4) - 0.055, 0) * 255
    assert_allclose(convert_to_srgb(picture).pixels.ravel(), expected, atol=1)


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_is_converted_through_its_profile(save, suffix):
    cyan = Image.new("CMYK", (8, 8), (255, 0, 0, 0))
    picture = read_picture(save(cyan, f"a{suffix}", icc_profile=grey_ink_profile()))
    assert_allclose(picture.pixels, 119, atol=3)
    assert (picture.icc_profile, picture.notices) == (None, ("converted CMYK to sRGB through its profile",))
    picture = read_picture(save(cyan, f"a{suffix}"))
    assert picture.pixels[0, 0].tolist() == [0, 255, 255]
    assert "approximate" in picture.notices[0]


def test_a_camera_jpeg_that_names_adobe_rgb_in_exif_gets_its_profile(save):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: 0xFFFF, 0xA005: {1: "R03"}}
    picture = read_picture(save(Image.new("RGB", (8, 8), (172, 0, 0)), "a.jpg", exif=exif, quality=100))
    assert_allclose(convert_to_srgb(picture).pixels[0, 0], [201, 0, 0], atol=2)


def test_avif_code_points_become_a_profile_and_hdr_is_refused(save, smooth, display_p3):
    data = save(smooth, "a.avif").read_bytes()
    start = data.index(b"colrnclx") + 8

    def tagged(primaries, transfer):
        return save(data[:start] + struct.pack(">HH", primaries, transfer) + data[start + 4 :], "a.avif")

    assert read_picture(tagged(1, 13)).icc_profile is None
    assert read_picture(tagged(12, 13)).icc_profile == display_p3
    with pytest.raises(LicjaxError, match="HDR"):
        read_picture(tagged(9, 16))


def test_a_profile_embedded_in_a_bmp_is_kept(save, display_p3):
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, len(display_p3))
    picture = read_picture(
        save(b"BM" + struct.pack("<8xI", 138) + header + b"\3\2\1\0" + display_p3, "a.bmp")
    )
    assert (picture.pixels.tolist(), picture.icc_profile) == ([[[1, 2, 3]]], display_p3)
