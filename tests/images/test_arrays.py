import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images import Picture, as_picture


@pytest.mark.parametrize(("bands", "mode"), [(1, "L"), (2, "LA"), (3, "RGB"), (4, "RGBA")])
def test_arrays_and_pillow_images_come_back_unchanged(noise, bands, mode):
    array = noise[..., :bands].squeeze()
    picture = as_picture(array)
    assert picture.to_pil().mode == mode
    assert_array_equal(picture.rgb(), noise[..., [0, 1, 2] if bands > 2 else [0, 0, 0]])
    for image in (picture, picture.to_pil(), jnp.asarray(array), noise[..., :bands]):
        assert_array_equal(as_picture(image).to_array(), array)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((8, 8, 3), np.float32), r"float32.*\* 255"),
        (np.zeros((8, 8, 3), np.int64), "int64"),
        (np.zeros((3, 8, 8), np.uint8), "channels-first"),
        (np.zeros((1, 8, 8, 3), np.uint8), "batch"),
        (np.zeros((8, 8, 5), np.uint8), "not an image"),
        (np.zeros((0, 8, 3), np.uint8), "empty"),
        (np.zeros((11, 10), np.uint8), "--max-pixels"),
        (Image.new("RGB", (11, 10)), "--max-pixels"),
        (Image.new("F", (8, 8)), "floating-point"),
        (Image.new("I", (8, 8)), "32-bit"),
        ("a.png", "PIL.Image.open"),
        (None, "NoneType"),
    ],
)
def test_other_inputs_are_refused_with_the_cause(image, cause):
    with pytest.raises(LicjaxError, match=cause):
        as_picture(image, max_pixels=100)


def test_a_picture_refuses_alpha_of_another_size(noise):
    with pytest.raises(LicjaxError, match="alpha"):
        Picture(noise[..., :3], noise[1:, :, 3])


def test_the_callers_image_is_left_as_it_was(save, smooth):
    exif = Image.Exif()
    exif[274] = 6
    with Image.open(save(smooth, "a.png", exif=exif)) as image:
        assert as_picture(image).pixels.shape == (56, 40, 3)
        assert image.getexif()[274] == 6
        assert_array_equal(image, smooth)


def test_edits_to_an_opened_image_count(save, smooth, display_p3):
    with Image.open(save(smooth, "a.png")) as image:
        image.info["icc_profile"] = display_p3
        assert as_picture(image).to_pil().info == {"icc_profile": display_p3}
        image.putpixel((0, 0), (1, 2, 3))
        assert as_picture(image).pixels[0, 0].tolist() == [1, 2, 3]


def test_an_image_that_was_closed_unread_is_refused(save, smooth):
    with Image.open(save(smooth, "a.png")) as image:
        pass
    with pytest.raises(LicjaxError, match="closed"):
        as_picture(image)
