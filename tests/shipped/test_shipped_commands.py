"""The commands, with the default model."""

import json

import golden_files
import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens

import licjax
import licjax.pillow
from licjax.loading.catalogue import SHIPPED
from licjax.metrics import psnr

PHOTO = specimens.photo(120, 128)

# The files of this group share the compiled programs of `photo`.
pytestmark = [pytest.mark.xdist_group("test_shipped"), pytest.mark.usefixtures("folder")]


def turned():
    exif = PIL.Image.Exif()
    exif[0x0112] = 6
    return {"exif": exif}


FILES = {
    "plain.JPG": ("RGB", {}),
    "turned.jpeg": ("RGB", turned()),
    "ink.jpg": ("CMYK", {}),
    "with space.png": ("RGBA", {}),
    "серый.png": ("L", {}),
    "grey-alpha.png": ("LA", {}),
    "palette.bmp": ("P", {}),
    "bits.tif": ("1", {}),
    "写真.webp": ("RGBA", {}),
    "modern.avif": ("RGB", {}),
    "raw.ppm": ("RGB", {}),
}


def test_a_folder_of_ordinary_files_comes_back(licjax_cli, folder):
    (folder / "in").mkdir()
    for name, (mode, options) in FILES.items():
        source = PIL.Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0]])[:50, :70])
        (source if "A" in mode else source.convert("RGB")).convert(mode).save(folder / "in" / name, **options)
    PIL.Image.fromarray(PHOTO[..., 1].astype(np.uint16) * 257).save("in/deep.png")

    status, output, notices = licjax_cli("compress", "in", "-o", "small", "--quality", 100)
    assert status == 0 and "12 of 12 files done" in output
    assert any("deep.png" in line and "16" in line for line in notices)
    assert licjax_cli("decompress", "small", "-o", "out")[::2] == (0, [])

    assert psnr(PHOTO[..., 1:2], np.asarray(PIL.Image.open("out/deep.png"))[..., None]) > 45
    for name in FILES:
        expected = np.asarray(
            PIL.ImageOps.exif_transpose(PIL.Image.open(folder / "in" / name)).convert("RGBA")
        )
        result = np.asarray(PIL.Image.open((folder / "out" / name).with_suffix(".png")).convert("RGBA"))
        seen = expected[..., 3] > 0
        assert psnr(expected[seen, :3], result[seen, :3]) > 45, name
        np.testing.assert_array_equal(result[..., 3], expected[..., 3])


def test_the_commands_need_no_options(licjax_cli, folder, codec):
    PIL.Image.fromarray(PHOTO).save("holiday.ppm")
    assert licjax_cli("compress", "holiday.ppm")[0] == licjax_cli("decompress", "holiday.lic")[0] == 0
    assert (folder / "holiday.lic").read_bytes() == codec.compress(PIL.Image.open("holiday.ppm"))
    np.testing.assert_array_equal(PIL.Image.open("holiday.png"), codec.decompress(codec.compress(PHOTO)))
    assert {"(photo)", "quality:", "50"} <= set(licjax_cli("info", "holiday.lic")[1].split())


@pytest.mark.parametrize(
    ("option", "cause"), [("--bpp=0.001", "a.png: 0.001 bpp is out of range"), ("--quality=0", "1 to 100")]
)
def test_an_impossible_request_writes_nothing(licjax_cli, folder, option, cause):
    PIL.Image.fromarray(PHOTO).save("a.png")
    status, _, (line,) = licjax_cli("compress", "a.png", option)
    assert status == 1 and cause in line and not (folder / "a.lic").exists()


def test_a_file_of_a_private_model_asks_for_that_model(licjax_cli, folder):
    (folder / "m.safetensors").write_bytes(specimens.bundle_of(specimens.Plain()).to_bytes())
    (folder / "a.lic").write_bytes(licjax.load("m.safetensors").compress(PHOTO))
    status, _, (line,) = licjax_cli("decompress", "a.lic")
    assert status == 1 and "a.lic: wrong model" in line and "--model" in line


def test_evaluation_scores_each_quality_and_files_cost_the_estimate(licjax_cli, folder):
    PIL.Image.fromarray(PHOTO).save("a.png")
    options = ["--quality", 40, 90, "--effort", 0, "--json", "s.json"]
    assert licjax_cli("evaluate", "--ckpt", "photo", "--data", ".", *options)[0] == 0
    results = json.loads((folder / "s.json").read_text())["results"]
    assert [result["quality"] for result in results] == [40, 90]
    for result in results:
        assert result["mean"]["payload_bpp"] == pytest.approx(result["mean"]["estimated_bpp"], rel=0.01)


def test_metadata_counts_towards_a_requested_size(licjax_cli, folder):
    PIL.Image.fromarray(PHOTO).save("a.jpg", comment=np.random.default_rng(0).bytes(1500))
    status, _, (line,) = licjax_cli("compress", "a.jpg", "--bpp", 0.6)
    assert status == 1 and "--strip" in line
    for bpp, words in ((0.6, ["--strip"]), (1.5, [])):
        assert licjax_cli("compress", "a.jpg", "--bpp", bpp, "--force", *words)[0] == 0
        assert 0.97 <= 8 * (folder / "a.lic").stat().st_size / (120 * 128) / bpp <= 1


def test_a_file_that_grows_gets_a_notice_with_a_remedy(licjax_cli):
    PIL.Image.fromarray(PHOTO).save("web.jpg", quality=30)
    status, _, (line,) = licjax_cli("compress", "web.jpg", "--quality", 90)
    assert status == 0 and "web.jpg" in line and "larger than the original" in line and "--quality" in line
    assert licjax_cli("compress", "web.jpg", "--quality", 20, "--force")[::2] == (0, [])


def test_a_released_file_opens_by_every_route_that_names_the_default_model(codec, licjax_cli):
    stored = golden_files.FOLDER / "version1/photo.lic"
    expected = np.load(stored.with_suffix(".npz"))["pixels"].astype(int)
    found = [codec.decompress(stored.read_bytes()), PIL.Image.open(stored)]
    found.append(licjax.load(SHIPPED / "photo.safetensors").decompress(stored.read_bytes()))
    for name, words in (("a.png", []), ("b.png", ["--model", "photo"])):
        assert licjax_cli("decompress", stored, "-o", name, *words)[0] == 0
        found.append(PIL.Image.open(name))
    assert all(np.abs(np.asarray(x) - expected).max() <= 1 for x in found)
    with pytest.raises(licjax.LicjaxError, match="wrong model"):
        licjax.load("lossless").decompress(stored.read_bytes())
