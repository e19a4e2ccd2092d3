import io

import jax.numpy as jnp
import numpy as np
import pytest
import tagged
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS, as_picture, exif
from licjax.images.in_memory import picture_from_pil

SUFFIXES = [".jpg", ".png", ".webp", ".avif", ".tif"]


def saved(image, **options):
    image.load()  # As `Image.save` does.
    return picture_from_pil(image, MAX_PIXELS, **options)


@pytest.fixture
def sideways(save, smooth):
    return lambda suffix=".jpg", **more: save(
        np.rot90(smooth), f"a{suffix}", exif=tagged.exif(**more), quality=95
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("convert", [saved, as_picture])
def test_an_image_is_turned_once_whoever_turns_it(sideways, smooth, suffix, convert):
    path = sideways(suffix, size=(40, 56))
    as_opened = [Image.open(path), Image.open(io.BytesIO(path.read_bytes()))]
    edited = [ImageOps.exif_transpose(Image.open(path))]
    if suffix != ".tif":
        edited.append(Image.open(path).transpose(Image.Transpose.ROTATE_270))
    for image in as_opened + edited:
        picture = convert(image)
        assert_allclose(picture.pixels, smooth, atol=12)
        assert tagged.DATE.encode() in picture.metadata.exif or (suffix == ".tif" and image in edited)
        assert 274 not in exif.parse(picture.metadata.exif).main


def test_an_edit_in_place_ends_the_inherited_orientation_with_a_notice(sideways):
    image = Image.open(sideways())
    image.putpixel((0, 0), (1, 2, 3))
    picture = saved(image)
    assert picture.pixels.shape == (56, 40, 3) and "exif_transpose" in picture.notices[0]


@pytest.mark.parametrize("convert", [saved, as_picture])
def test_a_copy_is_taken_as_it_is_passed_unless_its_exif_shows_that_it_is_unturned(sideways, smooth, convert):
    assert_allclose(convert(Image.open(sideways()).rotate(-90, expand=True)).pixels, smooth, atol=12)
    unturned = convert(Image.open(sideways(size=(40, 56))).convert("RGB"))
    assert_allclose(unturned.pixels, smooth, atol=12)
    assert unturned.notices == ()


def test_only_an_image_that_is_as_it_was_opened_keeps_its_file(sideways):
    assert tagged.DATE.encode() in saved(Image.open(sideways())).original.shell.data
    assert saved(Image.open(sideways()), exif=b"").original is None
    assert saved(Image.open(sideways()).crop((0, 0, 9, 9))).original is None


def test_exif_behind_a_pngs_pixels_survives_and_the_callers_image_keeps_it(save, smooth):
    data = tagged.encoded(np.rot90(smooth), "PNG")
    image = Image.open(save(data[:-12] + tagged.chunk(b"eXIf", tagged.exif()[6:]) + data[-12:], "a.png"))
    pictures = [as_picture(image), saved(image)]
    image.info["Title"] = "x"
    for picture in (*pictures, saved(image)):
        assert picture.pixels.shape == smooth.shape and tagged.DATE.encode() in picture.metadata.exif
    assert image.getexif()[274] == 6


def test_tags_that_the_caller_sets_or_removes_count(sideways, smooth):
    fresh = Image.fromarray(np.rot90(smooth))
    fresh.getexif()[274] = 6
    opened = Image.open(sideways())
    del opened.getexif()[0x8825]
    for image in (fresh, opened):
        picture = saved(image)
        assert_allclose(picture.pixels, smooth, atol=12)
        assert exif.PLACE not in exif.parse(picture.metadata.exif).main


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_options_override_without_turning_twice_or_never(sideways, smooth, display_p3, suffix):
    path = sideways(suffix)
    for options in ({"exif": b""}, {"icc_profile": display_p3}, {"xmp": b"<a/>"}, {"exif": tagged.exif()}):
        picture = saved(Image.open(path), **options)
        assert_allclose(picture.pixels, smooth, atol=12)
        assert bool(picture.metadata.exif) == (options != {"exif": b""})
        assert (picture.icc_profile, picture.metadata.xmp) == (
            options.get("icc_profile"),
            options.get("xmp", b""),
        )


def test_a_given_resolution_replaces_the_one_in_exif_too(save, smooth):
    path = save(
        smooth, "a.jpg", exif=b"Exif\0\0" + tagged.little_endian(Make="A", XResolution=72, YResolution=72)
    )
    metadata = saved(Image.open(path), dpi=(300, 200)).metadata
    assert metadata.dpi == exif.dpi_of(exif.parse(metadata.exif)) == (300, 200)
    for options in ({"dpi": 300}, {"dpi": (0, 1)}, {"exif": {274: 1}}):
        with pytest.raises(LicjaxError, match="; give"):
            saved(Image.open(path), **options)


def test_an_edited_image_keeps_the_rest_of_its_metadata(save, smooth):
    picture = saved(Image.open(save(tagged.jpeg(smooth), "a.jpg")).resize((9, 9)))
    assert picture.metadata.kinds() == ["EXIF", "XMP", "IPTC", "text", "resolution"]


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
        assert as_picture(image).icc_profile == display_p3
        image.putpixel((0, 0), (1, 2, 3))
        assert as_picture(image).pixels[0, 0].tolist() == [1, 2, 3]


def test_an_image_that_was_closed_unread_is_refused(save, smooth):
    with Image.open(save(smooth, "a.png")) as image:
        pass
    with pytest.raises(LicjaxError, match="closed"):
        as_picture(image)
