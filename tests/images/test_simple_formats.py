import numpy as np
import pytest
import tagged
from numpy.testing import assert_array_equal
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.images.writing import encode_picture


@pytest.mark.parametrize("magic", ["P2", "P3", "P5", "P6"])
@pytest.mark.parametrize("white", [15, 255, 1023, 65535])
def test_any_maximum_value_becomes_255(save, magic, white):
    samples = np.array([0, white // 3, white], ">u2" if white > 255 else "u1")
    body = " ".join(map(str, samples)).encode() if magic in ("P2", "P3") else samples.tobytes()
    width = 3 if magic in ("P2", "P5") else 1
    picture = read_picture(save(f"{magic}\n# 7 dwarfs\n{width} 1\n{white}\n".encode() + body, "a.pnm"))
    assert picture.pixels.ravel().tolist() == [0, 85, 255]
    shallow = ("stretched the levels from 0..15 to 0..255",) * (white == 15)
    assert picture.notices == shallow + (f"scaled {white.bit_length()}-bit samples to 8 bits",) * (
        white > 255
    )
    assert picture.metadata.text == ((b"Comment", b"7 dwarfs"),)


def test_a_sample_above_the_maximum_is_refused(save):
    with pytest.raises(LicjaxError, match="above the stated maximum"):
        read_picture(save(b"P5 1 1 15 \x10", "a.pgm"))


@pytest.mark.parametrize(("depth", "row", "white"), [(8, b"\0\1\1\0", 255), (4, b"\1\x10\0\0", 255)])
def test_a_bmp_with_a_palette_of_greys_keeps_its_depth(save, depth, row, white):
    picture = read_picture(
        save(tagged.bmp(depth, 0, 4 * row, bytes(4) + bytes([white] * 3) + b"\0"), "a.bmp")
    )
    assert picture.pixels[0, :, 0].tolist() == [0, white, white, 0]
    assert_array_equal(
        Image.open(save(encode_picture(picture, ".bmp", pytest.fail), "b.bmp")).convert("RGB"), picture.pixels
    )
