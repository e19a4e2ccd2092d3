"""The shipped lossless model as a user meets it."""

import io
import json

import golden_files
import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens
import tagged
import tifffile

import licjax
import licjax.pillow
from licjax.pipeline import alpha, deflate

PHOTO = specimens.photo(120, 128)
NOISE = np.random.default_rng(0).integers(0, 256, (120, 128, 4), np.uint8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("mode", ["L", "RGBA"])
def test_the_command_and_pillow_keep_every_sample(licjax_cli, folder, mode):
    image = PIL.Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0] & 0xC0])).convert(mode)
    image.save("a.png", optimize=True)
    assert licjax_cli("compress", "a.png", "--lossless")[::2] == (0, [])
    assert licjax_cli("decompress", "a.lic", "-o", "b.png")[::2] == (0, [])
    PIL.Image.open("a.png").save("b.lic", lossless=True)
    assert (folder / "a.lic").read_bytes() == (folder / "b.lic").read_bytes()
    assert (folder / "a.lic").stat().st_size < 0.95 * (folder / "a.png").stat().st_size
    for name in ("b.png", "b.lic"):
        np.testing.assert_array_equal(PIL.Image.open(name), image)


@pytest.mark.parametrize(
    "pixels",
    [NOISE, NOISE[..., 0], NOISE[:1, :1, :3], NOISE[..., :3] // 128 * 255, 0 * PHOTO],
)
def test_pictures_unlike_photos_are_exact_and_grow_by_at_most_a_percent(pixels):
    codec = licjax.load("lossless")
    data = codec.compress(pixels)
    np.testing.assert_array_equal(codec.decompress(data), pixels)
    assert len(data) <= max(1.01 * pixels.size, 40)


def test_what_it_cannot_keep_is_refused_by_name(licjax_cli, folder):
    PIL.Image.fromarray(PHOTO).convert("CMYK").save("ink.tif")
    status, _, (line,) = licjax_cli("compress", "ink.tif", "--lossless")
    assert status == 1 and "ink.tif: it cannot be kept exactly" in line and "CMYK" in line
    assert not list(folder.glob("*.lic"))
    with pytest.raises(OSError, match="cannot be kept exactly"):
        PIL.Image.open("ink.tif").save(io.BytesIO(), "LIC", lossless=True)


def indexed(entries, **info):
    """Its palette has a colour twice, and one that no pixel uses."""
    image = PIL.Image.fromarray(PHOTO[:, :125, 0] // 16 % (entries - 1))
    image.putpalette([*NOISE[0, 0, :3], *NOISE.ravel()[: 3 * entries - 3]])
    image.info.update(info)
    return image


def same_indices(image, expected):
    colours = len(expected.getpalette() or ())
    np.testing.assert_array_equal(image, expected)
    np.testing.assert_array_equal(image.convert("RGBA"), expected.convert("RGBA"))
    assert image.mode == expected.mode and (image.getpalette() or [])[:colours] == (
        expected.getpalette() or []
    )


ONE_BIT = PIL.Image.fromarray(PHOTO[:, :125, 0]).convert("1")


@pytest.mark.parametrize(
    ("image", "source", "outputs"),
    [
        (indexed(4), "png", "png tif bmp"),
        (indexed(2), "bmp", "png"),
        (indexed(16, transparency=b"\xff\x80\0"), "png", "png"),
        (indexed(256, transparency=3), "png", "png"),
        (indexed(256), "tif", "png tif"),
        (indexed(16).convert("PA"), "tif", "tif"),
        (ONE_BIT, "png", "png tif bmp pbm"),
        (ONE_BIT, "tif", "pnm"),
    ],
)
def test_indices_and_bits_come_back_by_every_route(licjax_cli, folder, image, source, outputs):
    image.save(f"a.{source}")
    assert licjax_cli("compress", f"a.{source}", "--lossless")[0] == 0
    image.save("b.lic", lossless=True)
    for suffix in outputs.split():
        assert licjax_cli("decompress", "a.lic", "-o", f"b.{suffix}")[0] == 0
    for name in ("a.lic", "b.lic", *(f"b.{suffix}" for suffix in outputs.split())):
        same_indices(PIL.Image.open(name), image)
    plain = "L" if image.mode == "1" else "RGBA" if image.has_transparency_data else "RGB"
    array = licjax.load("lossless").decompress((folder / "a.lic").read_bytes())
    np.testing.assert_array_equal(array, image.convert(plain))
    assert ".webp cannot hold" in licjax_cli("decompress", "a.lic", "-o", "b.webp")[2][0]


def test_stored_files_with_metadata_and_each_kind_of_samples_open_whole():
    def opened(name):
        return PIL.Image.open(golden_files.FOLDER / "version1" / "fields" / f"{name}.lic")

    ramp = np.add.outer(np.arange(120), np.arange(125)).astype(np.uint8)
    dated = opened("metadata")
    assert tagged.facts(dated.filename) == tagged.FACTS
    expected = {"dpi": (300, 300), "xmp": tagged.xmp(), "comment": b"hello", "photoshop": {1028: tagged.IPTC}}
    assert {name: dated.info[name] for name in expected} == expected
    palettes = {"palette": ramp[:3, :5] % 3, "palette_deflated": ramp, "palette_packed": ramp % 3}
    for name, indices in palettes.items():
        np.testing.assert_array_equal(opened(name), indices)
        assert opened(name).getpalette()[:6] == [255, 0, 7, 254, 1, 7]
        assert opened(name).info["transparency"][:2] == b"\x80\xff"
    np.testing.assert_array_equal(opened("one_bit"), ramp[:3, :11] % 3 == 0)
    assert (opened("premultiplied").mode, opened("premultiplied").tobytes()) == ("RGBa", bytes(range(24)))


def test_a_turned_picture_keeps_its_indices(licjax_cli):
    indexed(4).transpose(PIL.Image.Transpose.ROTATE_90).save("a.png", exif=tagged.exif(6))
    assert licjax_cli("compress", "a.png", "--lossless")[0] == 0
    same_indices(PIL.Image.open("a.lic"), indexed(4))
    assert "a palette of 4 colours" in licjax_cli("info", "a.lic")[1]


@pytest.mark.parametrize("colours", [2, 16, 256])
def test_a_palette_picture_is_smaller_than_its_png(colours):
    image = PIL.Image.fromarray(PHOTO).quantize(colours)
    for kind in (image, PIL.Image.fromarray(PHOTO).quantize(palette=image)):  # The second is dithered.
        assert len(tagged.encoded(kind, "LIC", lossless=True)) < len(
            tagged.encoded(kind, "PNG", optimize=True)
        )


def test_premultiplied_colours_are_kept_even_above_their_alpha(licjax_cli):
    tifffile.imwrite("a.tif", NOISE, photometric="rgb", extrasamples=["assocalpha"])
    assert licjax_cli("compress", "a.tif", "--lossless")[0] == 0
    assert licjax_cli("decompress", "a.lic", "-o", "b.tif")[::2] == (0, [])
    with tifffile.TiffFile("b.tif") as result:
        np.testing.assert_array_equal(result.asarray(), NOISE)
        assert result.pages[0].extrasamples == (1,)
    np.testing.assert_array_equal(PIL.Image.open("a.lic"), PIL.Image.open("a.tif"))
    assert "write .tif" in licjax_cli("decompress", "a.lic", "-o", "b.png")[2][0]
    for mode in ("RGBa", "La"):
        image = PIL.Image.frombytes(mode, (128, 120), NOISE.tobytes())
        opened = PIL.Image.open(io.BytesIO(tagged.encoded(image, "LIC", lossless=True)))
        assert (opened.mode, opened.tobytes()) == (mode, image.tobytes())


def test_a_stored_file_with_its_source_opens_whole(licjax_cli, folder):
    stored = golden_files.FOLDER / "version1" / "fields" / "source.lic"
    assert tagged.facts(stored) == tagged.FACTS
    assert licjax_cli("decompress", stored, "-o", ".", "--format", "original")[::2] == (0, [])
    restored, original = (folder / "source.jpeg").read_bytes(), golden_files.source_file()
    assert tagged.segment(0xE5, b"unknown") in restored and restored.endswith(b"\xff\xd9clip")
    assert (
        np.abs(np.asarray(PIL.Image.open("source.jpeg"), int) - PIL.Image.open(io.BytesIO(original))).mean()
        < 1
    )


@pytest.mark.parametrize("options", [{"subsampling": 0}, {"progressive": True}])
def test_a_losslessly_coded_jpeg_is_written_back_with_its_own_tables_and_parts(licjax_cli, folder, options):
    data, extra = tagged.jpeg(PHOTO[:40, :48], **options), tagged.segment(0xE5, b"temperatures")
    (folder / "a.jpg").write_bytes(data[:20] + extra + data[20:-2] + b"a serial number" + data[-2:])
    assert licjax_cli("compress", "a.jpg", "--lossless")[0] == 0
    assert licjax_cli("decompress", "a.lic", "-o", "b.jpg", "--format", "original")[::2] == (0, [])
    source, copy, written = PIL.Image.open("a.jpg"), PIL.Image.open("b.jpg"), (folder / "b.jpg").read_bytes()
    assert (copy.quantization, copy.layer, copy.applist) == (
        source.quantization,
        source.layer,
        source.applist,
    )
    assert written.endswith(b"a serial number\xff\xd9") and copy.info == source.info
    assert np.abs(np.asarray(copy, int) - source).mean() < 1
    np.testing.assert_array_equal(PIL.Image.open("a.lic"), PIL.ImageOps.exif_transpose(source))


def test_a_lossy_model_is_not_passed_off_as_lossless(licjax_cli):
    PIL.Image.fromarray(PHOTO).save("a.png")
    assert "is lossy" in licjax_cli("compress", "a.png", "--lossless", "--model", "photo")[2][0]


def test_it_is_compared_with_lossless_codecs_and_beats_them(licjax_cli, folder):
    PIL.Image.fromarray(PHOTO).save("a.png")
    words = ["--data", "a.png", "--against", "png,jpeg,webp,jpeg2000", "--report", "out", "--json", "s.json"]
    status, output, (line,) = licjax_cli("evaluate", "--ckpt", "lossless", *words)
    assert status == 0 and "JPEG is left out" in line and output.count("exact") == 3 + 3
    rates = [float(row.split(",")[3]) for row in (folder / "out/curves.csv").read_text().splitlines()[1:]]
    assert rates[0] == min(rates) == json.loads((folder / "s.json").read_text())["mean"]["bpp"]


def screenshot(height=128):
    image = PIL.Image.new("RGB", (128, height), (240, 240, 250))
    for top in range(0, height, 14):
        PIL.ImageDraw.Draw(image).text((top % 5, top), f"{top} black quartz, judge", (20, 30, 90))
    return np.asarray(image)


def test_it_learns_from_the_picture_that_it_codes():
    def size(pixels):
        return len(licjax.load("lossless").compress(pixels))

    assert size(np.tile(PHOTO[:30], (4, 1, 1))) < 1.5 * size(PHOTO[:30])
    assert size(PHOTO // 4 * 4) < 1.25 * size(PHOTO // 4), "unused levels should cost little"
    assert size(screenshot()) < len(tagged.encoded(screenshot(), "WEBP", lossless=True, quality=100))


def test_later_tiles_remember_earlier_ones_and_decode():
    shipped = licjax.load("lossless")
    codec = licjax.Codec.of(shipped.model.clone(entropy_tile=32), shipped.params)
    pixels = np.tile(PHOTO[:32, :64, 1], (3, 1))
    data = codec.compress(pixels)
    np.testing.assert_array_equal(codec.decompress(data), pixels)
    assert len(data) < 1.7 * len(codec.compress(pixels[:32]))
    assert codec.inspect(pixels).bit_map.sum() / 8 == pytest.approx(len(data), rel=0.05, abs=60)


def test_alpha_is_smaller_than_deflated_and_a_flat_one_takes_two_bytes():
    soft = PHOTO[..., 1]
    assert len(alpha.pack(soft)) < 0.9 * len(deflate.pack(soft))
    assert len(alpha.pack(0 * soft + 7)) == 2
    for samples in (soft, 0 * soft + 7, soft[:2, :3]):
        np.testing.assert_array_equal(alpha.unpack(alpha.pack(samples), *samples.shape), samples)
    with pytest.raises(licjax.LicjaxError, match="upgrade"):
        alpha.unpack(b"\2none", 1, 1)


def test_a_released_file_opens_by_every_route_that_names_the_lossless_model(licjax_cli):
    stored = golden_files.FOLDER / "version1/lossless.lic"
    found = [licjax.load("lossless").decompress(stored.read_bytes()), PIL.Image.open(stored)]
    for name, words in (("a.png", []), ("b.png", ["--model", "lossless"])):
        assert licjax_cli("decompress", stored, "-o", name, *words)[0] == 0
        found.append(PIL.Image.open(name))
    for pixels in found:
        np.testing.assert_array_equal(pixels, np.load(stored.with_suffix(".npz"))["pixels"])


def test_stored_files_of_16_bits_and_of_several_waves_open_whole():
    for name, expected in golden_files.adaptive_fields().items():
        data = (golden_files.FOLDER / "version1" / "fields" / f"{name}.lic").read_bytes()
        np.testing.assert_array_equal(licjax.load("lossless").decompress(data), expected)
