import io
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from tagged import chunk

from licjax.errors import LicjaxError
from licjax.images import as_picture, read_picture, read_size
from licjax.images.profiles import convert_to_srgb
from licjax.images.writing import encode_picture


def one_row_png(pixels, depth=8, *, before=b"", after=b"", height=1):
    samples = np.array(pixels).reshape(len(pixels), -1)
    colour_type = {1: 0, 2: 4, 3: 2, 4: 6}[samples.shape[1]]
    row = np.packbits(samples.reshape(-1, 1) >> np.arange(depth)[::-1] & 1).tobytes()
    header = chunk(b"IHDR", struct.pack(">IIBB3x", len(pixels), height, depth, colour_type))
    content = chunk(b"IDAT", zlib.compress(b"\0" + row))
    return b"\x89PNG\r\n\x1a\n" + header + before + content + after + chunk(b"IEND", b"")


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_16_bit_samples_are_rounded_to_the_nearest_level(save, bands):
    samples = np.linspace(0, 65535, 600).astype(int).reshape(-1, bands)
    picture = read_picture(save(one_row_png(samples, 16), "a.png"))
    assert_array_equal(picture.to_array().reshape(-1, bands), np.round(samples / 257))
    assert picture.notices == ("scaled 16-bit samples to 8 bits",)


@pytest.mark.parametrize(("depth", "bands"), [(1, 1), (2, 1), (4, 1), (8, 1), (16, 1), (8, 3), (16, 3)])
def test_a_colour_key_hides_its_colour_and_not_the_nearest_other(save, depth, bands):
    key = [2**depth - 1] * bands
    neighbour = [*key[1:], key[0] - 1]
    data = one_row_png([key, neighbour], depth, before=chunk(b"tRNS", struct.pack(f">{bands}H", *key)))
    assert read_picture(save(data, "a.png")).alpha.tolist() == [[0, 255]]
    assert as_picture(Image.open(io.BytesIO(data))).alpha.tolist() == [[0, 255]]


@pytest.mark.parametrize("pixel", [[128], [128] * 3])
def test_gamma_becomes_a_profile_and_is_written_back_as_gamma(save, pixel):
    picture = read_picture(save(one_row_png([pixel], before=chunk(b"gAMA", (100_000).to_bytes(4))), "a.png"))
    assert picture.pixels.tolist() == [[pixel]]
    # Half of full light is level 188 in sRGB.
    assert_allclose(convert_to_srgb(picture).pixels, 188, atol=1)
    assert Image.open(io.BytesIO(encode_picture(picture, ".png", pytest.fail))).info == {"gamma": 1.0}


@pytest.mark.parametrize(
    "chunks",
    [chunk(b"gAMA", (45455).to_bytes(4)), chunk(b"sRGB", b"\0") + chunk(b"gAMA", (100_000).to_bytes(4))],
    ids=["usual gamma", "sRGB overrides gamma"],
)
def test_chunks_that_mean_srgb_give_no_profile(save, chunks):
    picture = read_picture(save(one_row_png([[1, 2, 3]], before=chunks), "a.png"))
    assert (picture.icc_profile, picture.notices) == (None, ())


@pytest.mark.parametrize(
    "chunks",
    [
        chunk(b"cICP", bytes([12, 13, 0, 1])),
        chunk(b"cHRM", struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000)),
    ],
    ids=["cICP", "cHRM"],
)
def test_stated_primaries_are_kept(save, chunks):
    # This is the red of sRGB in Display P3.
    picture = read_picture(save(one_row_png([[234, 51, 35]], before=chunks), "a.png"))
    assert_allclose(convert_to_srgb(picture).pixels[0, 0], [255, 0, 0], atol=4)
    assert (
        read_picture(save(encode_picture(picture, ".png", pytest.fail), "b.png")).icc_profile
        == picture.icc_profile
    )


@pytest.mark.parametrize(
    "chunks", [chunk(b"gAMA", bytes(4)), chunk(b"cHRM", bytes(32))], ids=["gAMA", "cHRM"]
)
def test_impossible_colour_spaces_are_dropped_with_a_notice(save, chunks):
    picture = read_picture(save(one_row_png([[1, 2, 3]], before=chunks), "a.png"))
    assert picture.icc_profile is None
    assert "damaged colour profile" in picture.notices[0]


def test_metadata_after_the_pixels_counts(save):
    exif = Image.Exif()
    exif[274] = 8
    text = chunk(b"zTXt", b"History\0\0" + zlib.compress(b"x" * 2_000_000))
    path = save(one_row_png([[1], [2]], after=chunk(b"eXIf", exif.tobytes()[6:]) + text), "a.png")
    assert read_size(path) == (2, 1)
    assert read_picture(path).to_array().tolist() == [[2], [1]]
    assert read_picture(path).metadata.text == ((b"History", b"x" * 2_000_000),)


def test_missing_rows_and_bad_checksums_are_refused(save):
    with pytest.raises(LicjaxError, match="cut short"):
        read_picture(save(one_row_png([[9]], height=2), "a.png"))
    data = bytearray(one_row_png([[9]]))
    data[-13] ^= 1
    with pytest.raises(LicjaxError, match=r"damaged.*CRC"):
        read_picture(save(bytes(data), "a.png"))
