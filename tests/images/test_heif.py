import io

import numpy as np
import pytest
import tagged
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images import as_picture, read_picture, read_size
from licjax.images.guards import Loss
from licjax.images.reading import read_original
from licjax.images.writing import encode_original


@pytest.fixture
def heif():
    return pytest.importorskip("pillow_heif")


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_heic_is_turned_once_and_keeps_its_metadata(heif, save, smooth, display_p3, orientation):
    stored = {1: smooth, 3: smooth[::-1, ::-1], 6: np.rot90(smooth), 7: smooth[::-1, ::-1].swapaxes(0, 1)}
    tags = {"exif": tagged.exif(orientation), "xmp": tagged.xmp(), "icc_profile": display_p3}
    path = save(tagged.heic(stored[orientation], **tags), "a.heic")
    heif.register_heif_opener()
    for picture in (read_picture(path), as_picture(Image.open(path)), as_picture(Image.open(path).copy())):
        assert_allclose(picture.pixels, smooth, atol=12)
        assert (picture.icc_profile, picture.metadata.xmp, picture.notices) == (display_p3, tagged.xmp(), ())
        assert tagged.DATE.encode() in picture.metadata.exif
    assert read_size(path) == (40, 56)


def test_heic_of_ten_bits_in_hdr_or_cut_short(heif, save, smooth, tmp_path):
    deep = heif.from_bytes("RGB;16", (56, 40), (smooth.astype("<u2") * 257).tobytes())
    deep.save(tmp_path / "deep.heic", quality=90)
    picture = read_picture(tmp_path / "deep.heic")
    assert_allclose(picture.pixels, smooth, atol=12)
    assert picture.notices == ("scaled 10-bit samples to 8 bits",)
    data = tagged.heic(smooth)
    for content, cause in (
        (tagged.heic(smooth, transfer_characteristics=16), "HDR"),
        (data[:-30], "cut short"),
        (data[:90], "cut short"),
    ):
        with pytest.raises(LicjaxError, match=cause):
            read_picture(save(content, "a.heic"))


def test_premultiplied_avif_is_not_passed_off_as_kept(save, noise):
    assert isinstance(read_picture(save(noise, "a.avif", alpha_premultiplied=True)).notices[0], Loss)


def with_box_in_meta(data, extra):
    """Appends a box to `meta`, and moves the items' offsets, which libheif writes as a base of 4 bytes."""
    data, meta, table = bytearray(data), data.index(b"meta") - 4, data.index(b"iloc") + 4
    assert data[table : table + 8] == b"\0\0\0\0\x44\x40\0\1", "one item, of version 0"
    size = int.from_bytes(data[meta : meta + 4])
    for at in (meta, table + 12):
        data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + len(extra)).to_bytes(4)
    return bytes(data[: meta + size] + extra + data[meta + size :])


@pytest.mark.parametrize("extra", [tagged.box(b"uuid", b"a camera's own notes"), tagged.box(b"flag", b"")])
def test_an_unknown_box_within_meta_lies_beside_the_picture(heif, smooth, extra):
    plain = tagged.heic(smooth)
    picture = read_original(data := with_box_in_meta(plain, extra), ".heic")
    assert_array_equal(picture.pixels, read_original(plain, ".heic").pixels)
    _, beside = encode_original(picture, pytest.fail)
    assert beside.index(extra) == data.index(extra) and len(beside) == len(data)
    assert encode_original(picture.stripped(), pytest.fail)[1] == b""


def test_a_depth_map_comes_back_beside_the_picture_unless_it_is_stripped(heif, smooth):
    with_alpha = tagged.heic(np.dstack([smooth, smooth[..., 0]]), exif=tagged.exif(1))
    alpha = next(x for x in (b"auxid:1", b"auxiliary:alpha") if x in with_alpha)
    data = with_alpha.replace(alpha, alpha.replace(b":1", b":2").replace(b"alpha", b"depth"))
    picture = read_original(data, ".heic")
    assert picture.alpha is None
    _, beside = encode_original(picture, pytest.fail)
    (before,), (after,) = (heif.open_heif(io.BytesIO(x)).info["depth_images"] for x in (data, beside))
    assert_array_equal(after, before)
    bare, beside = encode_original(picture.stripped(), pytest.fail)
    assert (
        not beside
        and tagged.DATE.encode() not in bare
        and not heif.open_heif(io.BytesIO(bare)).info["depth_images"]
    )
