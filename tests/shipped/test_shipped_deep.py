"""Samples of more than 8 bits, through the shipped lossless model."""

import json

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import specimens
import tagged
import tifffile

import licjax
import licjax.pillow
from licjax.codec.container import Container
from licjax.images import read_picture

# It shares compiled programs with that file.
pytestmark = pytest.mark.xdist_group("test_shipped_lossless")

_SMOOTH = specimens.photo(40, 50).astype(int) * 250 + np.random.default_rng(0).integers(0, 99, (40, 50, 3))
DEEP = np.dstack([_SMOOTH, _SMOOTH[::-1, :, 0]]).astype(np.uint16)
BANDS = {2: [1, 3], 3: [0, 1, 2]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def codec():
    return licjax.load("lossless")


@pytest.mark.parametrize("bands", BANDS)
def test_a_png_comes_back_whole_from_the_command_and_from_python(licjax_cli, folder, codec, bands):
    samples = DEEP[..., BANDS[bands]]
    (folder / "a.png").write_bytes(imagecodecs.png_encode(samples.copy()))
    assert licjax_cli("compress", "a.png", "--lossless")[::2] == (0, [])
    assert "16 bits a sample" in licjax_cli("info", "a.lic")[1]
    data = (folder / "a.lic").read_bytes()
    assert data == codec.compress(PIL.Image.open("a.png"))
    assert Container.unpack(data).payload == Container.unpack(codec.compress(samples)).payload
    np.testing.assert_array_equal(codec.decompress(data), samples, strict=True)
    for name in ("b.png", "b.tif"):
        assert licjax_cli("decompress", "a.lic", "-o", name)[::2] == (0, [])
    np.testing.assert_array_equal(read_picture("b.png").stored.samples, samples)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), samples.squeeze())
    assert "depth beyond 8 bits" in licjax_cli("decompress", "a.lic", "-o", "b.webp")[2][0]


@pytest.mark.parametrize(
    "samples",
    [
        100 * np.eye(40, 50, dtype=np.uint16),
        np.vstack([100 * np.eye(38, 50), 650 * np.arange(100).reshape(2, 50)]).astype(np.uint16),
        DEEP[..., 1] >> 4,
    ],
    ids=["dim", "dim beside a wedge of greys", "12"],
)
def test_what_8_bits_would_erase_is_kept_even_at_a_quality(licjax_cli, folder, samples):
    PIL.Image.fromarray(samples).save("a.png")
    assert "--lossless" in licjax_cli("compress", "a.png", "--bpp", 1)[2][0]
    assert licjax_cli("compress", "a.png", "--quality", 60)[0] == 0
    np.testing.assert_array_equal(licjax.load("photo").decompress((folder / "a.lic").read_bytes()), samples)


def test_twelve_bits_keep_their_numbers_and_their_white(licjax_cli, folder):
    original = b"P5\n50 40\n4095\n" + (DEEP[..., 1] >> 4).astype(">u2").tobytes()
    (folder / "a.pgm").write_bytes(original)
    assert licjax_cli("compress", "a.pgm", "--lossless")[::2] == (0, [])
    assert licjax_cli("decompress", "a.lic", "-o", "b.pgm")[::2] == (0, [])
    assert (folder / "b.pgm").read_bytes() == original
    assert "0..4095" in licjax_cli("decompress", "a.lic", "-o", "b.png")[2][0]
    np.testing.assert_array_equal(PIL.Image.open("b.png"), DEEP[..., 1] >> 4)


def test_pillow_keeps_deep_grey_turned_upright_and_smaller_than_png(folder):
    image = PIL.Image.fromarray(DEEP[..., 1])
    image.transpose(PIL.Image.Transpose.ROTATE_90).save("a.png", exif=tagged.exif(6))
    PIL.Image.open("a.png").save("a.lic", lossless=True, strip=True)
    assert PIL.Image.open("a.lic").mode == "I;16"
    np.testing.assert_array_equal(PIL.Image.open("a.lic"), image)
    assert (folder / "a.lic").stat().st_size < len(tagged.encoded(image, "PNG", optimize=True))


@pytest.mark.parametrize(
    "samples",
    [
        np.random.default_rng(0).integers(0, 65536, (40, 50), np.uint16),
        np.where(np.indices((40, 50)).sum(axis=0) % 3, DEEP[..., 1] % 300, 65535).astype(np.uint16),
        np.full((1, 1), 65535, np.uint16),
        DEEP[..., 1].astype(">u2"),
    ],
)
def test_extremes_are_exact_and_grow_by_at_most_a_percent(codec, samples):
    data = codec.compress(samples)
    np.testing.assert_array_equal(codec.decompress(data), samples)
    assert len(data) <= max(1.01 * samples.nbytes, 80)


def test_unused_levels_cost_next_to_nothing(codec):
    narrow = specimens.photo(40, 50)[..., 1]
    assert len(codec.compress(narrow.astype(np.uint16) * 257)) < len(codec.compress(narrow)) + 300


def test_evaluation_is_of_all_bits_where_a_codec_keeps_them(licjax_cli, folder, codec):
    PIL.Image.fromarray(DEEP[..., 1]).save("a.png")
    words = "--data", "a.png", "--against", "png,webp", "--json", "s.json"
    status, output, _ = licjax_cli("evaluate", "--ckpt", "lossless", *words)
    mean = json.loads((folder / "s.json").read_text())["mean"]
    assert status == 0 and not mean["samples_lost"]
    assert mean["bpp"] == 8 * len(codec.compress(DEEP[..., 1])) / (40 * 50)
    rows = {line.split()[0]: line for line in output.splitlines() if line.strip()}
    assert "exact" in rows["PNG"] and "as read" in rows["WebP"]


def test_the_first_model_still_refuses_them(licjax_cli):
    PIL.Image.fromarray(DEEP[..., 1]).save("a.png")
    assert "cannot be kept exactly" in licjax_cli("compress", "a.png", "--model", "lossless1")[2][0]
