import importlib.util
import struct

import imagecodecs
import numpy as np
import pytest
import tagged
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from licjax.data.folders import find_images
from licjax.errors import LicjaxError
from licjax.images import as_picture, encode_picture, read_picture, read_size
from licjax.images.picture import Loss

JXL_START = tagged.box(b"JXL ", b"\r\n\x87\n") + tagged.box(b"ftyp", b"jxl \0\0\0\0jxl ")


@pytest.fixture
def heif():
    return pytest.importorskip("pillow_heif")


@pytest.fixture
def jxl():
    pytest.importorskip("pillow_jxl")
    return lambda pixels, **options: tagged.encoded(pixels, "JXL", lossless=True, effort=1, **options)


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


@pytest.mark.parametrize(("name", "start"), [("a.heic", b"\0\0\0\x18ftypheic"), ("a.jxl", b"\xff\x0a")])
def test_without_its_extra_a_file_names_it(save, smooth, monkeypatch, tmp_path, caplog, name, start):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(LicjaxError, match=rf"{name}: .*pip install '\.\[{name[2:]}\]'"):
        read_picture(save(start, name))
    assert find_images(tmp_path) == [] and f"[{name[2:]}]" in caplog.text


def test_a_folder_gives_newer_formats_unless_they_are_twins(save, smooth, tmp_path):
    paths = [save(smooth, name) for name in ("a.jp2", "b.jp2", "b.jpg")]
    assert find_images(tmp_path) == paths[::2]


@pytest.mark.parametrize("size", [(1, 1), (8, 16), (30, 40), (33, 600), (256, 256)])
@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_jpeg_xl_is_read_exactly_and_its_size_from_the_header(jxl, save, size, bands):
    pixels = np.random.default_rng(0).integers(0, 256, (*size, bands), np.uint8)
    path = save(jxl(pixels[..., 0] if bands == 1 else pixels), "a.jxl")
    picture = read_picture(path)
    assert_array_equal(np.atleast_3d(picture.to_array()), pixels)
    assert (read_size(path), picture.notices, picture.icc_profile) == (size, (), None)


@pytest.mark.parametrize("is_packed", [False, True])
def test_jpeg_xl_keeps_its_metadata_and_only_its_own_orientation_counts(jxl, save, smooth, is_packed):
    brotli = pytest.importorskip("brotli")
    items = {b"Exif": bytes(4) + tagged.exif(6)[6:], b"xml ": tagged.xmp(), b"jhgm": b"map"}
    boxes = [
        tagged.box(b"brob", kind + brotli.compress(data)) if is_packed else tagged.box(kind, data)
        for kind, data in items.items()
    ]
    picture = read_picture(save(JXL_START + tagged.box(b"jxlc", jxl(smooth)) + b"".join(boxes), "a.jxl"))
    assert_array_equal(picture.pixels, smooth)
    assert picture.metadata.xmp == tagged.xmp() and tagged.DATE.encode() in picture.metadata.exif


def test_jpeg_xl_with_bad_metadata_deep_or_cut_short(jxl, save, smooth):
    brotli = pytest.importorskip("brotli")
    for packed in (brotli.compress(bytes(10**8), quality=1), b"junk"):
        data = JXL_START + tagged.box(b"brob", b"xml " + packed) + tagged.box(b"jxlc", jxl(smooth))
        assert read_picture(save(data, "a.jxl")).metadata.kinds() == []
    deep = read_picture(save(jxl(smooth[..., 0].astype(np.uint16) * 257), "a.jxl"))
    assert_array_equal(deep.to_array(), smooth[..., 0])
    assert deep.notices == ("scaled 16-bit samples to 8 bits",)
    with pytest.raises(LicjaxError, match=r"a.jxl: .*; copy"):
        read_picture(save(jxl(smooth)[:-20], "a.jxl"))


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


def test_a_tiffs_preview_is_no_frame(tmp_path, smooth):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(smooth)
        file.write(smooth[::4, ::4], subfiletype=1)
    assert read_picture(tmp_path / "a.tif").notices == ()


def bmp(depth, compression=0, body=bytes(64), palette=b"\1\2\3\0\4\5\6\0"):
    header = struct.pack("<IiiHHIIiiII", 40, 4, 4, 1, depth, compression, len(body), 0, 0, 2, 0)
    return b"BM" + struct.pack("<I4xI", 62 + len(body), 62) + header + palette + body


@pytest.mark.parametrize(("depth", "row", "white"), [(8, b"\0\1\1\0", 255), (4, b"\1\x10\0\0", 255)])
def test_a_bmp_with_a_palette_of_greys_keeps_its_depth(save, depth, row, white):
    picture = read_picture(save(bmp(depth, 0, 4 * row, bytes(4) + bytes([white] * 3) + b"\0"), "a.bmp"))
    assert picture.pixels[0, :, 0].tolist() == [0, white, white, 0]
    assert_array_equal(
        Image.open(save(encode_picture(picture, ".bmp"), "b.bmp")).convert("RGB"), picture.pixels
    )


def test_premultiplied_avif_and_jpeg_xl_are_not_passed_off_as_kept(jxl, save, noise):
    assert isinstance(read_picture(save(noise, "a.avif", alpha_premultiplied=True)).notices[0], Loss)
    # 8x8; 8 bits; one extra channel, which is alpha of 8 bits with no name, and associated.
    bits = "1000001000000011000000000001"
    with pytest.raises(LicjaxError, match="premultiplied"):
        read_size(save(b"\xff\x0a" + int(bits[::-1], 2).to_bytes(8, "little"), "a.jxl"))


RARE = {
    "2-bit BMP": bmp(2),
    "64-bit BMP": bmp(64),
    "BMP of a PNG": bmp(24, 5),
    "BMP that skips pixels": bmp(8, 1, b"\2\1\0\1"),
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
