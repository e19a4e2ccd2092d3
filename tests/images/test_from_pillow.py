import io

import numpy as np
import pytest
import tagged
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

from licjax.errors import LicjaxError
from licjax.images import MAX_PIXELS, as_picture
from licjax.images.from_pillow import picture_from_pil
from licjax.images.metadata import exif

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
