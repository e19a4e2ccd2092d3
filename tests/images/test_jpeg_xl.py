import imagecodecs
import numpy as np
import pytest
import tagged
from numpy.testing import assert_array_equal

from licjax.errors import LicjaxError
from licjax.images import read_picture, read_size

JXL_START = tagged.box(b"JXL ", b"\r\n\x87\n") + tagged.box(b"ftyp", b"jxl \0\0\0\0jxl ")


@pytest.fixture
def jxl():
    pytest.importorskip("pillow_jxl")
    return lambda pixels, **options: tagged.encoded(pixels, "JXL", lossless=True, effort=1, **options)


@pytest.mark.parametrize(
    ("size", "bands"), [((1, 1), 1), ((8, 16), 2), ((30, 40), 3), ((33, 600), 4), ((256, 256), 1)]
)
def test_jpeg_xl_is_read_exactly_and_its_size_from_the_header(jxl, save, size, bands):
    pixels = np.random.default_rng(0).integers(0, 256, (*size, bands), np.uint8)
    path = save(jxl(pixels[..., 0] if bands == 1 else pixels), "a.jxl")
    picture = read_picture(path)
    assert_array_equal(np.atleast_3d(picture.to_array()), pixels)
    assert (read_size(path), picture.notices, picture.icc_profile) == (size, (), None)


@pytest.mark.parametrize("is_packed", [False, True])
def test_jpeg_xl_keeps_its_metadata_and_only_its_own_orientation_counts(jxl, save, smooth, is_packed):
    items = {b"Exif": bytes(4) + tagged.exif(6)[6:], b"xml ": tagged.xmp(), b"jhgm": b"map"}
    boxes = [
        tagged.box(b"brob", kind + imagecodecs.brotli_encode(data)) if is_packed else tagged.box(kind, data)
        for kind, data in items.items()
    ]
    picture = read_picture(save(JXL_START + tagged.box(b"jxlc", jxl(smooth)) + b"".join(boxes), "a.jxl"))
    assert_array_equal(picture.pixels, smooth)
    assert picture.metadata.xmp == tagged.xmp() and tagged.DATE.encode() in picture.metadata.exif


def test_jpeg_xl_with_bad_metadata_deep_or_cut_short(jxl, save, smooth):
    for packed in (imagecodecs.brotli_encode(bytes(10**7), level=1), b"junk"):
        data = JXL_START + tagged.box(b"brob", b"xml " + packed) + tagged.box(b"jxlc", jxl(smooth))
        assert read_picture(save(data, "a.jxl")).metadata.kinds() == []
    deep = read_picture(save(jxl(smooth[..., 0].astype(np.uint16) * 257), "a.jxl"))
    assert_array_equal(deep.to_array(), smooth[..., 0])
    assert deep.notices == ("scaled 16-bit samples to 8 bits",)
    with pytest.raises(LicjaxError, match=r"a.jxl: .*; copy"):
        read_picture(save(jxl(smooth)[:-20], "a.jxl"))


def test_premultiplied_alpha_is_refused_by_name(jxl, save):
    # 8x8; 8 bits; one extra channel, which is alpha of 8 bits with no name, and associated.
    bits = "1000001000000011000000000001"
    with pytest.raises(LicjaxError, match="premultiplied"):
        read_size(save(b"\xff\x0a" + int(bits[::-1], 2).to_bytes(8, "little"), "a.jxl"))
