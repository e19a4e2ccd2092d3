import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images import read_picture


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("bands", "planes"), [(1, None), (3, "contig"), (4, "contig"), (3, "separate"), (4, "separate")]
)
def test_16_bit_samples_are_scaled_and_kept_in_every_layout(
    tmp_path, noise, byteorder, compression, bands, planes
):
    expected = noise[..., :bands].squeeze()
    samples = expected.astype(np.uint16) * 257 ^ 0x15
    tifffile.imwrite(
        tmp_path / "a.tif",
        samples.transpose(2, 0, 1) if planes == "separate" else samples,
        photometric="rgb" if planes else "minisblack",
        planarconfig=planes,
        byteorder=byteorder,
        compression=compression,
        metadata=None,
    )
    picture = read_picture(tmp_path / "a.tif")
    assert_array_equal(picture.to_array(), expected)
    assert_array_equal(picture.stored.samples.squeeze(), samples)
    assert picture.notices == ("scaled 16-bit samples to 8 bits",)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_zero_is_white_when_the_file_says_so(tmp_path, dtype):
    tifffile.imwrite(
        tmp_path / "a.tif", np.array([[0, np.iinfo(dtype).max]], dtype), photometric="miniswhite"
    )
    assert read_picture(tmp_path / "a.tif").to_array().tolist() == [[255, 0]]


def test_premultiplied_alpha_is_divided_out(tmp_path):
    pixel = np.array([[[10, 20, 30, 51]]], np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", pixel, photometric="rgb", extrasamples=["assocalpha"])
    assert read_picture(tmp_path / "a.tif").to_array().tolist() == [[[50, 100, 150, 51]]]


def test_grey_and_alpha_in_compressed_planes_are_read(tmp_path, noise):
    options = {"planarconfig": "separate", "extrasamples": [2], "compression": "zlib"}
    tifffile.imwrite(
        tmp_path / "a.tif", noise[..., :2].transpose(2, 0, 1), photometric="minisblack", **options
    )
    assert_array_equal(read_picture(tmp_path / "a.tif").to_array(), noise[..., :2])


@pytest.mark.parametrize("compression", ["group4", "tiff_lzw", "packbits", "jpeg"])
def test_each_usual_compression_is_read_as_libtiff_reads_it(save, smooth, compression):
    path = save(smooth[..., 0] > 99 if compression == "group4" else smooth, "a.tif", compression=compression)
    assert_array_equal(read_picture(path).rgb(), Image.open(path).convert("RGB"))


@pytest.mark.parametrize("mode", ["CMYK", "YCbCr", "LAB"])
def test_other_colour_models_become_rgb(save, smooth, mode):
    picture = read_picture(save(Image.fromarray(smooth).convert(mode), "a.tif", compression="tiff_lzw"))
    assert np.abs(picture.pixels - smooth.astype(int)).mean() < 1.5
    assert picture.icc_profile is None


@pytest.mark.parametrize(
    ("dtype", "options", "cause"),
    [
        ("float32", {}, "floating-point"),
        ("int8", {}, "signed"),
        ("uint32", {}, "32-bit"),
        ("uint8", {"subfiletype": 1}, "camera raw"),
    ],
)
def test_kinds_that_would_be_misread_are_refused_by_name(tmp_path, dtype, options, cause):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((2, 8, 8), dtype), photometric="minisblack", **options)
    with pytest.raises(LicjaxError, match=cause):
        read_picture(tmp_path / "a.tif")


def test_a_tiffs_preview_is_no_frame(tmp_path, smooth):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(smooth)
        file.write(smooth[::4, ::4], subfiletype=1)
    assert read_picture(tmp_path / "a.tif").notices == ()
