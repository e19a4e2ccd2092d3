"""The parser and the Huffman writer, against the bytes that libjpeg writes."""

import jpeglib
import numpy as np
import pytest
import specimens
import tagged
from PIL import Image

from licjax.shipped.jpeg import huffman
from licjax.shipped.jpeg.frame import Frame, Unusual, parsing

PHOTO = specimens.photo(67, 83)


def written_again(data, padding=1):
    frame = Frame(data)
    planes = frame.read_planes(data)
    return [huffman.scan_data(frame, scan, planes, padding) for scan in frame.scans], frame


def assert_same_scans(data):
    scans, frame = written_again(data)
    assert scans == [data[scan.header.stop : scan.end] for scan in frame.scans]


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("L", {"progressive": True, "restart_marker_blocks": 3}),
        ("RGB", {"subsampling": 0, "quality": 100}),
        ("RGB", {"subsampling": 1, "quality": 5, "restart_marker_rows": 1, "optimize": True}),
        ("RGB", {"subsampling": 2, "quality": 97, "progressive": True}),
        ("RGB", {"qtables": [[300] * 64, [2] * 64]}),
        ("CMYK", {"progressive": True}),
    ],
)
def test_scans_come_back_also_across_pieces_of_work(mode, options, monkeypatch):
    monkeypatch.setattr(huffman, "_AT_ONCE", 7)
    assert_same_scans(tagged.encoded(Image.fromarray(PHOTO).convert(mode), "JPEG", **options))


@pytest.mark.parametrize(("version", "sampling"), [("mozjpeg403", "4:4:0"), ("6b", "4:1:1")])
def test_other_encoders_and_samplings(version, sampling, tmp_path):
    with jpeglib.version(version):
        image = jpeglib.from_spatial(np.array(PHOTO))
        image.samp_factor = sampling
        image.write_spatial(str(tmp_path / "a.jpg"), qt=85)
    assert_same_scans((tmp_path / "a.jpg").read_bytes())


def test_long_runs_of_blocks_zeros_and_refining_bits():
    grey = np.full((1600, 1600), 128, np.uint8)
    rows, cols = np.indices((160, 1600))
    grey[:160] = 128 + 60 * (-1) ** (rows + cols) + 40 * (-1) ** cols
    assert_same_scans(tagged.encoded(grey, "JPEG", quality=90, progressive=True))


def test_a_cameras_blocks_beyond_the_edge_hold_real_data():
    data = tagged.encoded(specimens.photo(64, 80), "JPEG")
    assert_same_scans(cut := data.replace(b"\x08\0\x40\0\x50", b"\x08\0\x33\0\x45"))
    assert Frame(cut).height == 0x33


def test_any_segments_give_scans_or_one_kind_of_error():
    rng, outcomes = np.random.default_rng(0), set()
    for progressive in (False, True):
        data = tagged.encoded(PHOTO[:20, :30], "JPEG", progressive=progressive, restart_marker_blocks=2)
        planes, sound = Frame(data).read_planes(data), Frame(data)
        headers = [x for scan in sound.scans for x in range(scan.header.start, scan.header.stop)]
        for _ in range(200):
            changed = bytearray(data)
            changed[rng.choice(headers if rng.random() < 0.5 else range(2, headers[0]))] = rng.integers(256)
            try:
                with parsing():
                    frame = Frame(bytes(changed))
                    outcomes |= {type(huffman.scan_data(frame, x, planes, 1)) for x in frame.scans}
            except Unusual:
                outcomes.add(Unusual)
    assert outcomes == {bytes, Unusual}
