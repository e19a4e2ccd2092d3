import importlib.util
import io
import os
import struct
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tagged
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageFile, ImageOps

from licjax.data.folders import find_images
from licjax.errors import LicjaxError
from licjax.images import as_picture, read_picture, read_size

SUFFIXES = [".png", ".jpg", ".webp", ".avif", ".tif", ".bmp", ".ppm", ".gif"]
SAMPLES = os.environ.get("LICJAX_SAMPLE_FORMATS")


@pytest.mark.parametrize(
    ("suffix", "bands"),
    [(suffix, bands) for suffix in (".PNG", ".tif", ".tga") for bands in (1, 2, 3, 4)]
    + [(".bmp", 1), (".bmp", 3), (".pgm", 1), (".ppm", 3), (".webp", 4), (".qoi", 4)],
)
def test_lossless_files_are_read_exactly(save, noise, suffix, bands):
    array = noise[..., :bands].squeeze()
    picture = read_picture(save(array, f"夏 の{suffix}", lossless=True, exact=True))
    assert_array_equal(picture.to_array(), array)
    assert (picture.notices, picture.icc_profile) == ((), None)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".pbm", ".bmp"])
def test_one_bit_images_become_black_and_white(save, noise, suffix):
    bits = noise[..., 0] > 127
    assert_array_equal(read_picture(save(bits, f"a{suffix}")).to_array(), bits * 255)


def test_opaque_alpha_is_kept(save, noise):
    noise[..., 3] = 255
    assert_array_equal(read_picture(save(noise, "a.png")).to_array(), noise)


@pytest.mark.parametrize(("name", "transparency", "alpha"), [("a.gif", 1, 0), ("a.png", b"\xff\x07", 7)])
def test_palette_transparency_becomes_alpha(save, name, transparency, alpha):
    image = Image.frombytes("P", (2, 1), b"\0\1")
    image.putpalette([1, 2, 3, 4, 5, 6])
    picture = read_picture(save(image, name, transparency=transparency))
    assert picture.to_array().tolist() == [[[1, 2, 3, 255], [4, 5, 6, alpha]]]


@pytest.mark.parametrize("suffix", SUFFIXES[:5])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_exactly_once(save, smooth, suffix, orientation):
    reference = Image.fromarray(smooth)
    reference.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(reference))
    path = save(smooth, f"a{suffix}", exif=reference.getexif().tobytes(), lossless=True, speed=10)
    assert read_size(path) == expected.shape[:2]
    with Image.open(path) as image:
        pictures = [read_picture(path), as_picture(image)]
        image.load()
        pictures += [as_picture(image), as_picture(ImageOps.exif_transpose(image))]
    for picture in pictures:
        assert_allclose(picture.pixels, expected, atol=12)
        assert picture.notices == ()


@pytest.mark.parametrize("orientation", [0, 9])
def test_an_invalid_orientation_counts_as_upright(save, smooth, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    assert_array_equal(read_picture(save(smooth, "a.png", exif=exif)).pixels, smooth)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SUFFIXES[:3])
@pytest.mark.parametrize("exif", [b"nonsense" * 4, b"II*\0\xff\xff\0\0" + bytes(24)])
def test_bad_exif_is_passed_over_without_an_error_or_a_warning(save, smooth, suffix, exif):
    picture = read_picture(save(smooth, f"a{suffix}", exif=b"Exif\0\0" + exif, quality=95))
    assert_allclose(picture.pixels, smooth, atol=12)
    assert (picture.metadata.exif, picture.notices) == (b"", ())


@pytest.mark.parametrize("suffix", [".png", ".gif", ".tif", ".webp"])
def test_further_frames_are_dropped_with_a_notice(save, suffix):
    first, second = (Image.new("RGB", (16, 16), (level,) * 3) for level in (50, 200))
    path = save(first, f"a{suffix}", save_all=True, append_images=[second])
    with Image.open(path) as image:
        for picture in (read_picture(path), as_picture(image)):
            assert_allclose(picture.pixels, 50, atol=2)
            assert picture.notices == ("kept one frame and dropped the others",)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_files_are_refused_even_if_the_host_allows_them(save, noise, monkeypatch, suffix):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    data = save(noise[..., :3], f"a{suffix}").read_bytes()
    for length in (12, 40, len(data) // 2, len(data) - 40):
        with pytest.raises(LicjaxError, match=rf"^\S+cut\{suffix}: .+; .+$"):
            read_picture(save(data[:length], f"cut{suffix}"))
    assert ImageFile.LOAD_TRUNCATED_IMAGES is True


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>", "not an image"),
        (b"8BPS", "Photoshop"),
        (b"Pf\n1 1\n", "floating"),
    ],
)
def test_other_files_are_refused_by_name(save, content, cause):
    with pytest.raises(LicjaxError, match=f"a.png: .*{cause}"):
        read_picture(save(content, "a.png"))


def test_the_content_decides_the_format_not_the_suffix(save, noise):
    assert_array_equal(read_picture(save(noise, "a.jpg", format="PNG")).to_array(), noise)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_pixel_limit_is_exact(save, smooth, suffix):
    path = save(smooth, f"a{suffix}")
    assert read_size(path, max_pixels=40 * 56) == (40, 56)
    for read in (read_size, read_picture):
        with pytest.raises(LicjaxError, match=r"56x40 is 2,240 pixels.*--max-pixels"):
            read(path, max_pixels=40 * 56 - 1)


@pytest.mark.filterwarnings("error")
def test_the_header_alone_decides_whether_an_image_is_too_large(save):
    assert read_size(save(b"P5 20000 12000 255 ", "a.pgm")) == (12000, 20000)
    for header in (b"P5 20000 13000 255 ", b"P5 900000 900000 255 "):
        with pytest.raises(LicjaxError, match="over the limit of 250,000,000"):
            read_picture(save(header, "a.pgm"))


@pytest.mark.filterwarnings("error")
def test_threads_ignore_pillows_limit_and_leave_its_settings_as_they_were(save, smooth, monkeypatch):
    paths = [save(smooth, f"a{suffix}") for suffix in SUFFIXES]
    expected = [read_picture(path).pixels for path in paths]
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal([picture.pixels for picture in pool.map(read_picture, paths * 8)], expected * 8)
    assert (Image.MAX_IMAGE_PIXELS, warnings.filters) == (10, filters)


def test_importing_does_not_load_jax():
    code = "import sys, licjax.images; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.skipif(not SAMPLES, reason="LICJAX_SAMPLE_FORMATS names no folder of sample files")
def test_sample_files_agree_with_pillow_wherever_pillow_is_right():
    paths = sorted(Path(SAMPLES).glob("*/*"))
    assert len(paths) > 150
    for path in paths:
        picture = read_picture(path)
        image = ImageOps.exif_transpose(Image.open(io.BytesIO(path.read_bytes())))
        expected = np.asarray(image)[..., None] >> 8 if image.mode == "I;16" else image.convert("RGBA")
        assert read_size(path) == (image.height, image.width), path
        assert np.abs(picture.rgb() - np.asarray(expected, np.int16)[..., :3]).max() <= 1, path


@pytest.mark.parametrize(("name", "start"), [("a.heic", b"\0\0\0\x18ftypheic"), ("a.jxl", b"\xff\x0a")])
def test_without_its_extra_a_file_names_it(save, smooth, monkeypatch, tmp_path, caplog, name, start):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(LicjaxError, match=rf"{name}: .*pip install '\.\[{name[2:]}\]'"):
        read_picture(save(start, name))
    assert find_images(tmp_path) == [] and f"[{name[2:]}]" in caplog.text


def test_a_folder_gives_newer_formats_unless_they_are_twins(save, smooth, tmp_path):
    paths = [save(smooth, name) for name in ("a.jp2", "b.jp2", "b.jpg")]
    assert find_images(tmp_path) == paths[::2]


RARE = {
    "2-bit BMP": tagged.bmp(2),
    "64-bit BMP": tagged.bmp(64),
    "BMP of a PNG": tagged.bmp(24, 5),
    "BMP that skips pixels": tagged.bmp(8, 1, b"\2\1\0\1"),
    "12-bit JPEG": tagged.encoded(np.zeros((8, 8), np.uint8), "JPEG").replace(
        b"\xc0\0\x0b\x08", b"\xc1\0\x0b\x0c"
    ),
    "hierarchical JPEG": tagged.encoded(np.zeros((8, 8), np.uint8), "JPEG").replace(b"\xff\xc0", b"\xff\xc5"),
    "TIFF of JBIG": tagged.encoded(np.zeros((8, 8), np.uint8), "TIFF").replace(
        struct.pack("<HHIH", 259, 3, 1, 1), struct.pack("<HHIH", 259, 3, 1, 34661)
    ),
}


@pytest.mark.parametrize("name", RARE)
def test_a_rare_kind_is_not_called_damaged(save, name):
    with pytest.raises(LicjaxError, match=r"a.bin: ((?!damaged).)* are not supported; export"):
        read_picture(save(RARE[name], "a.bin"))
