"""The shipped lossless model as a user meets it."""

import io
import json

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
import licjax.pillow

PHOTO = specimens.photo(120, 128)
NOISE = np.random.default_rng(0).integers(0, 256, (120, 128, 4), np.uint8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_the_command_and_pillow_keep_every_sample(licjax_cli, folder, mode):
    image = PIL.Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0] & 0xC0])).convert(mode)
    image.save("a.png", optimize=True)
    assert licjax_cli("compress", "a.png", "--lossless")[::2] == (0, [])
    assert licjax_cli("decompress", "a.lic", "-o", "b.png")[::2] == (0, [])
    image.save("b.lic", lossless=True)
    assert (folder / "a.lic").read_bytes() == (folder / "b.lic").read_bytes()
    assert (folder / "a.lic").stat().st_size < 0.95 * (folder / "a.png").stat().st_size
    for name in ("b.png", "b.lic"):
        np.testing.assert_array_equal(PIL.Image.open(name), image)


@pytest.mark.parametrize(
    "pixels",
    [NOISE, NOISE[..., :3], NOISE[..., 0], NOISE[:1, :1, :3], NOISE[..., :3] // 128 * 255, 0 * PHOTO],
)
def test_pictures_unlike_photos_are_exact_and_grow_by_at_most_a_percent(pixels):
    codec = licjax.load("lossless")
    data = codec.compress(pixels)
    np.testing.assert_array_equal(codec.decompress(data), pixels)
    assert len(data) <= max(1.01 * pixels.size, 40)


@pytest.mark.parametrize(
    ("name", "cause"), [("deep.png", "16"), ("deep.ppm", "16"), ("ink.jpg", "CMYK"), ("film.webp", "frame")]
)
def test_what_it_cannot_keep_is_refused_by_name(licjax_cli, folder, name, cause):
    PIL.Image.fromarray(PHOTO[..., 0].astype(np.uint16) * 255).save("deep.png")
    (folder / "deep.ppm").write_bytes(b"P6 1 1 65535 abcdef")
    PIL.Image.fromarray(PHOTO).convert("CMYK").save("ink.jpg")
    PIL.Image.fromarray(PHOTO).save(
        "film.webp", save_all=True, append_images=[PIL.Image.fromarray(255 - PHOTO)]
    )
    status, _, (line,) = licjax_cli("compress", name, "--lossless")
    assert status == 1 and f"{name}: it cannot be kept exactly" in line and cause in line
    assert not list(folder.glob("*.lic"))
    if name != "film.webp":
        with pytest.raises(OSError, match="cannot be kept exactly"):
            PIL.Image.open(name).save(io.BytesIO(), "LIC", lossless=True)


def test_a_lossy_model_is_not_passed_off_as_lossless(licjax_cli):
    PIL.Image.fromarray(PHOTO).save("a.png")
    assert "is lossy" in licjax_cli("compress", "a.png", "--lossless", "--model", "photo")[2][0]


def test_it_is_compared_with_lossless_codecs_and_beats_them(licjax_cli, folder):
    PIL.Image.fromarray(PHOTO).save("a.png")
    words = ["--data", "a.png", "--against", "png,jpeg,webp,jpeg2000", "--report", "out", "--json", "s.json"]
    status, output, (line,) = licjax_cli("evaluate", "--ckpt", "lossless", *words)
    assert status == 0 and "JPEG is left out" in line and output.count("exact") == 2 + 3
    rates = [float(row.split(",")[3]) for row in (folder / "out/curves.csv").read_text().splitlines()[1:]]
    assert rates[0] == min(rates) == json.loads((folder / "s.json").read_text())["mean"]["bpp"]
