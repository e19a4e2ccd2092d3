"""Whole JPEGs, through the commands, the library and Pillow."""

import dataclasses
import io
import os
import tempfile
from pathlib import Path

import golden_files
import imagecodecs
import jpeglib
import numpy as np
import pytest
import specimens
import tagged
from PIL import Image, ImageCms

import licjax
import licjax.pillow
from licjax.codec.container import Container
from licjax.images import read_picture
from licjax.images.profiles import adobe_rgb_profile
from licjax.pipeline.described import packed_skeleton
from licjax.shipped.jpeg import huffman
from licjax.shipped.jpeg.frame import Frame

PHOTO = specimens.photo(50, 70)
SAMPLES = os.environ.get("LICJAX_SAMPLE_FORMATS")
PLAIN = tagged.encoded(PHOTO, "JPEG")
TAGGED = tagged.jpeg(PHOTO, icc_profile=adobe_rgb_profile()) + b"a clip"

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.xdist_group("test_coding")]


def padded_with_zeros():
    frame = Frame(data := tagged.encoded(PHOTO, "JPEG", restart_marker_blocks=2))
    scan = huffman.scan_data(frame, frame.scans[0], frame.read_planes(data), 0)
    assert scan not in data
    return data[: frame.scans[0].header.stop] + scan + b"\xff\xd9"


def with_another_last_byte():
    data = tagged.encoded(PHOTO, "JPEG", restart_marker_blocks=2)
    assert data[-3] & 1 and not padded_with_zeros()[-3] & 1
    return data[:-3] + padded_with_zeros()[-3:]


def with_fill_bytes():
    return tagged.encoded(PHOTO, "JPEG", restart_marker_blocks=2).replace(b"\xff\xd1", b"\xff\xff\xd1")


@pytest.mark.parametrize("case", golden_files.JPEG_CASES)
@pytest.mark.parametrize("coder", ["jax", pytest.param("tfc", marks=pytest.mark.tfc)])
def test_golden_files(case, coder):
    assert golden_files.compare(case, coder) == golden_files.SAME


def test_a_folder_comes_back_byte_for_byte(licjax_cli):
    shrinking = {
        "tagged.jpeg": TAGGED,
        "grey.jpg": tagged.encoded(PHOTO[..., 0], "JPEG", progressive=True),
        "cmyk.jpg": tagged.encoded(Image.fromarray(PHOTO).convert("CMYK"), "JPEG"),
        "zeros.jpg": padded_with_zeros(),
        "end.jpg": with_another_last_byte(),
        "video.jpg": PLAIN[: PLAIN.index(b"\xff\xc4")] + PLAIN[PLAIN.index(b"\xff\xda") :],
        "tail.jpg": PLAIN[:-2] + b"\xff\xff\xff\xd9",
    }
    kept = {"fill.jpg": with_fill_bytes(), "deep.jpg": imagecodecs.jpeg8_encode(PHOTO.astype(np.uint16) * 16)}
    Path("in").mkdir()
    for name, data in (shrinking | kept).items():
        Path("in", name).write_bytes(data)
    status, _, lines = licjax_cli("compress", "in", "-o", "small", "--lossless")
    assert status == 0 and sum("stored the JPEG as it is" in line for line in lines) == 2
    assert licjax_cli("decompress", "small", "-o", "back", "--format", "original")[0] == 0
    for name, data in (shrinking | kept).items():
        assert Path("back", name).read_bytes() == data
        assert Path("small", name).with_suffix(".lic").stat().st_size < len(data) + 60 * (name in kept)
    assert all(x.lossless for x in licjax.verify("in", "small").pictures)
    assert {x.outcome for x in licjax.compress_files("in", "small", lossless=True)} == {"done before"}
    assert licjax.info("small/deep.lic")["size"] == "70x50"


def test_every_interface_gives_the_jpegs_pixels_and_metadata(licjax_cli):
    Path("a.jpg").write_bytes(TAGGED)
    Image.open("a.jpg").save("a.lic", lossless=True)
    stored, pixels = Path("a.lic").read_bytes(), read_picture("a.jpg").pixels
    assert stored == licjax.load("lossless").compress(Image.open("a.jpg"))
    assert licjax_cli("decompress", "a.lic")[0] == 0
    found = [licjax.load(name).decompress(stored) for name in (None, "lossless", "jpeg")]
    assert all(np.array_equal(x, pixels) for x in [*found, Image.open("a.lic"), Image.open("a.png")])
    assert tagged.facts("a.lic") == tagged.facts("a.png") == tagged.FACTS
    assert Image.open("a.lic").info["icc_profile"] == adobe_rgb_profile()
    facts = licjax.info("a.lic")
    assert facts["camera"] == "Canon Camera 1" and "every byte kept" in facts["source"]


def test_an_edited_image_is_not_taken_for_its_file():
    Path("a.jpg").write_bytes(PLAIN)
    (image := Image.open("a.jpg")).putpixel((0, 0), (1, 2, 3))
    assert licjax.load("lossless").decompress(licjax.load("lossless").compress(image))[0, 0].tolist() == [
        1,
        2,
        3,
    ]


def test_stripping_keeps_the_coefficients_colours_and_orientation_alone(licjax_cli):
    Path("a.jpg").write_bytes(TAGGED.replace(b"\xff\xd9a clip", b"a secret\xff\xd9a clip"))
    assert licjax_cli("compress", "a.jpg", "--lossless", "--strip")[0] == 0
    assert licjax_cli("decompress", "a.lic", "-o", "b.jpg", "--format", "original")[0] == 0
    back, frame = Path("b.jpg").read_bytes(), Frame(TAGGED)
    assert back.endswith(TAGGED[frame.scans[0].header.start : frame.scans[0].end] + b"\xff\xd9")
    assert not any(x in back for x in (b"Canon", b"hello", b"caption", b"Rating", b"secret", b"clip"))
    assert dict(Image.open("b.jpg").getexif()) == {274: 6}
    assert ImageCms.ImageCmsProfile(io.BytesIO(read_picture("b.jpg").icc_profile)).profile.red_colorant
    assert np.array_equal(read_picture("b.jpg").pixels, read_picture("a.jpg").pixels)
    assert licjax.verify("a.jpg", "a.lic").pictures[0].lossless


def test_stripping_drops_bytes_that_hide_before_a_restart_marker():
    data = tagged.encoded(PHOTO, "JPEG", restart_marker_blocks=2)
    Path("a.jpg").write_bytes(data.replace(b"\xff\xd1", b"a secret\xff\xd1"))
    licjax.compress_files("a.jpg", lossless=True, strip=True)
    licjax.decompress_files("a.lic", "b.jpg", format="original")
    assert Path("b.jpg").read_bytes() == data


def test_an_arithmetic_jpeg_keeps_its_whole_scan_when_it_is_stripped():
    with jpeglib.version("turbo210"):
        jpeglib.from_spatial(np.array(PHOTO[:48, :64])).write_spatial(
            "half.jpg", qt=85, flags=["+ARITH_CODE"]
        )
    front, marker, rest = Path("half.jpg").read_bytes().partition(b"\xff\xda")
    twice_as_high = front.replace(b"\x08\0\x30\0\x40", b"\x08\0\x60\0\x40") + tagged.segment(0xDD, b"\0\x0c")
    Path("a.jpg").write_bytes(twice_as_high + marker + rest[:-2] + b"\xff\xd0" + rest[12:])
    assert "stray bytes" in licjax.compress_files("a.jpg", lossless=True, strip=True)[0].notices[0]
    assert (
        licjax.load("jpeg").decompress(Path("a.lic").read_bytes()).tobytes() == Image.open("a.jpg").tobytes()
    )


def test_an_unusable_temporary_folder_fails_that_file_alone(monkeypatch):
    Path("a.jpg").write_bytes(PLAIN)
    monkeypatch.setattr(tempfile, "tempdir", "missing")
    assert "TMPDIR" in licjax.compress_files("a.jpg", lossless=True)[0].error


def test_by_default_a_coarse_jpeg_is_kept_whole_since_that_is_smaller():
    Path("a.jpg").write_bytes(data := tagged.encoded(specimens.photo(96, 128), "JPEG", quality=8))
    assert licjax.compress_files("a.jpg")[0].lossless
    licjax.decompress_files("a.lic", "b.jpg", format="original")
    assert Path("b.jpg").read_bytes() == data


def test_bad_input_gets_one_line(licjax_cli):
    Path("cut.jpg").write_bytes(PLAIN[:-200])
    Image.fromarray(PHOTO).save("a.png")
    for words, cause in (
        (("cut.jpg", "--lossless"), "cut short"),
        (("a.png", "--model", "jpeg"), "JPEG files only"),
    ):
        status, _, lines = licjax_cli("compress", *words)
        assert status == 1 and len(lines) == 1 and words[0] in lines[0] and cause in lines[0]
    assert not list(Path().glob("*.lic"))


def test_an_altered_file_is_refused_even_with_a_right_checksum():
    codec, rng = licjax.load("jpeg"), np.random.default_rng(0)
    container = Container.unpack(
        codec.compress(Image.open(io.BytesIO(tagged.encoded(PHOTO[:16, :16], "JPEG"))))
    )
    altered = [dataclasses.replace(container, height=60_000), dataclasses.replace(container, grey=True)]
    for middle in (b"\xff\xda\0\2", b"\xff\xfe\0\2" * 10**6):
        payload = packed_skeleton(b"\xff\xd8" + middle + b"\xff\xd9") + bytes(5)
        altered.append(dataclasses.replace(container, payload=payload))
    for place in rng.integers(5, len(container.payload) - 1, 60):
        payload = bytearray(container.payload)
        payload[place] ^= 0x80 >> rng.integers(3)
        altered.append(dataclasses.replace(container, payload=bytes(payload)))
    expected, errors = codec.decompress(container.pack()), []
    for changed in altered:
        try:  # A few bits, such as the last of a range code, decide nothing.
            assert np.array_equal(codec.decompress(changed.pack()), expected)
        except licjax.LicjaxError as error:
            errors.append(str(error))
    assert len(errors) > len(altered) - 4 and all("damaged" in x for x in errors)


@pytest.mark.machines
@pytest.mark.skipif(not SAMPLES, reason="LICJAX_SAMPLE_FORMATS names no folder of sample files")
def test_sample_files_shrink_and_come_back():
    paths = sorted(Path(SAMPLES).glob("*/*.jpg"))
    assert all(x.output_bytes < x.source_bytes for x in licjax.compress_files(paths, "small", lossless=True))
    licjax.decompress_files("small", "back", format="original")
    assert paths and all(Path("back", x.name).read_bytes() == x.read_bytes() for x in paths)
