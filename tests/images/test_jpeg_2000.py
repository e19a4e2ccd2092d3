import struct

import imagecodecs
import numpy as np
import pytest
import tagged
from numpy.testing import assert_array_equal

from licjax.errors import LicjaxError
from licjax.images import read_picture


@pytest.mark.parametrize("suffix", [".jp2", ".j2k"])
@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_jpeg_2000_is_read_exactly(save, noise, suffix, bands):
    path = save(noise[..., :bands].squeeze(), f"a{suffix}")
    assert_array_equal(read_picture(path).to_array(), noise[..., :bands].squeeze())
    with pytest.raises(LicjaxError, match="; copy"):
        read_picture(save(path.read_bytes()[:-200], f"a{suffix}"))


def test_jpeg_2000_keeps_its_profile_and_metadata_and_its_depth(save, smooth, display_p3):
    data = tagged.encoded(smooth, "JPEG2000")
    start, stream = data.index(b"jp2h") - 4, data.index(b"jp2c") - 4
    header = tagged.box(b"jp2h", data[start + 8 : start + 30] + tagged.box(b"colr", b"\2\0\0" + display_p3))
    tags = tagged.box(b"uuid", b"JpgTiffExif->JP2" + tagged.exif(6)[6:])
    picture = read_picture(save(data[:start] + header + tags + data[stream:], "a.jp2"))
    assert_array_equal(picture.pixels, np.rot90(smooth, -1))
    assert picture.icc_profile == display_p3 and tagged.DATE.encode() in picture.metadata.exif

    def with_box(kind, content):
        longer = tagged.box(b"jp2h", data[start + 8 : stream] + tagged.box(kind, content))
        return save(data[:start] + longer + data[stream:], "a.jp2")

    resolution = struct.pack(">4H2b", 300, 254, 150, 254, 4, 4)
    assert read_picture(with_box(b"res ", tagged.box(b"resd", resolution))).metadata.dpi == (150, 300)
    assert read_picture(with_box(b"res ", tagged.box(b"resc", b"1"))).metadata.dpi is None
    for kind, content in ((b"cdef", struct.pack(">10H", 3, 0, 0, 3, 1, 0, 2, 2, 0, 1)), (b"pclr", b"1")):
        with pytest.raises(LicjaxError, match="not supported"):
            read_picture(with_box(kind, content))
    deep = read_picture(save(np.array([[0, 257, 65535]], np.uint16), "a.jp2"))
    assert (deep.to_array().tolist(), deep.notices) == ([[0, 1, 255]], ("scaled 16-bit samples to 8 bits",))
    samples = smooth.astype(np.uint16) * 16
    stored = read_picture(save(imagecodecs.jpeg2k_encode(samples, 0, bitspersample=12), "a.jp2")).stored
    assert stored.white == 4095 and np.array_equal(stored.samples, samples)
