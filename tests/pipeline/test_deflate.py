import io
import zlib

import numpy as np
import PIL.Image
import pytest
import specimens

from licjax import LicjaxError
from licjax.pipeline import deflate


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("size", [(1, 1), (1, 9), (300, 300)])
def test_filtered_samples_come_back_and_are_smaller_than_their_png(size, channels):
    samples, png = specimens.photo(*size)[..., :channels], io.BytesIO()
    PIL.Image.fromarray(samples[..., 0] if channels == 1 else samples).save(png, "PNG", optimize=True)
    packed = deflate.pack_as_png(samples)
    np.testing.assert_array_equal(deflate.unpack(packed, samples.shape), samples)
    assert len(packed) < png.tell() - 50


def test_the_filters_are_pngs():
    rows = [1, 5, 2, 2, 1, 1, 3, 1, 1, 4, 1, 1, 0, 9, 8]
    found = deflate.unpack(b"\4" + zlib.compress(bytes(rows)), (5, 2))
    assert found.tolist() == [[5, 7], [6, 8], [4, 7], [5, 8], [9, 8]]


@pytest.mark.parametrize(
    ("data", "shape"),
    [
        (b"", (2, 2)),
        (zlib.compress(bytes(5)), (2, 2)),
        (zlib.compress(bytes(7)), (2, 2)),
        (zlib.compress(bytes(6))[:-1], (2, 2)),
        (zlib.compress(bytes([0, 0, 0, 5, 0, 0])), (2, 2)),
        (zlib.compress(bytes(7)), (1, 1, 6)),
    ],
)
def test_filtered_samples_that_do_not_fit_are_refused(data, shape):
    with pytest.raises(LicjaxError, match=r"does not unpack|do not fit"):
        deflate.unpack(b"\4" + data, shape)
