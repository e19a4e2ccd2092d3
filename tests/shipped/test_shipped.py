"""The shipped model as a user meets it. The tests share one file so that they share its compiled programs."""

import io
import json

import golden_files
import imagecodecs
import jax
import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens
import tagged

import licjax
import licjax.pillow
from licjax.images.profile_builder import adobe_rgb_profile
from licjax.loading.catalogue import SHIPPED, shipped_names
from licjax.loading.sources import locate
from licjax.metrics import psnr
from licjax.pipeline.pipeline import Pipeline
from licjax.ssimulacra2 import ssimulacra2
from licjax.training.start import WarmStart

PHOTO = specimens.photo(120, 128)


@pytest.fixture(scope="module")
def codec():
    return licjax.load("photo")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def measure(codec, pixels=PHOTO, **request):
    data = codec.compress(pixels, **request)
    return len(data), psnr(pixels, codec.decompress(data))


def test_each_shipped_model_has_a_card_and_is_small():
    assert "photo" in shipped_names()
    for name in shipped_names():
        assert (SHIPPED / f"{'papers' if name in specimens.PAPERS_WITH_WEIGHTS else name}.md").is_file()
        assert (SHIPPED / f"{name}.safetensors").stat().st_size < 8_000_000


@pytest.mark.parametrize(("tune", "growth", "best"), [("psnr", 20, 46), ("perceptual", 8, 43)])
def test_size_and_fidelity_rise_with_quality(codec, tune, growth, best):
    sizes, fidelities = np.transpose([measure(codec, quality=x, tune=tune) for x in range(1, 101, 3)])
    assert (np.diff(sizes) > 0).all() and (np.diff(fidelities) > 0).all()
    assert sizes[-1] > growth * sizes[0] and fidelities[-1] > best


@pytest.mark.parametrize("quality", [30, 60, 80])
@pytest.mark.parametrize("tune", ["psnr", "perceptual"])
def test_it_beats_avif_at_equal_size_even_without_avifs_header(codec, quality, tune):
    # "iq" is the model card's rival. It is the default of Pillow 13, where that of Pillow 11 is "ssim".
    score, aim = (psnr, "psnr") if tune == "psnr" else (ssimulacra2, "iq")
    options = {"advanced": {"tune": aim}}

    def avif(pixels):
        file = io.BytesIO()
        PIL.Image.fromarray(pixels).save(file, "AVIF", quality=quality, subsampling="4:4:4", **options)
        return file.getvalue()

    theirs = avif(PHOTO)
    bpp = 8 * (len(theirs) - len(avif(PHOTO[:1, :1])) + 30) / PHOTO[..., 0].size
    ours = codec.decompress(codec.compress(PHOTO, bpp=bpp, tune=tune))
    assert score(PHOTO, ours) > score(PHOTO, np.asarray(PIL.Image.open(io.BytesIO(theirs))))


@pytest.mark.parametrize("tune", ["perceptual", "psnr"])
def test_ten_generations_lose_at_most_a_decibel_more_than_the_first(codec, tune):
    pixels, decibels = PHOTO, []
    for _ in range(10):
        pixels = codec.decompress(codec.compress(pixels, tune=tune))
        decibels.append(psnr(PHOTO, pixels))
    assert decibels[0] - decibels[-1] <= 1


@pytest.mark.parametrize("tune", ["perceptual", "psnr"])
@pytest.mark.parametrize("quality", [12, 50])
def test_flat_greys_and_a_gradient_gain_no_tint_and_no_band(codec, tune, quality):
    def again(grey):
        pixels = np.broadcast_to(np.uint8(grey), (120, 128, 3))
        return codec.decompress(codec.compress(pixels, quality=quality, tune=tune)).astype(int)

    for grey in (7, 100, 128, 201):
        assert np.ptp(again(grey)) == 0 and abs(again(grey)[0, 0, 0] - grey) <= 1
    ramp = again(np.linspace(90, 150, 128)[:, None].round())
    assert np.ptp(ramp, axis=2).max() <= 1 and np.abs(np.diff(ramp, axis=1)).max() <= 2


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


def test_the_released_class_still_starts_from_the_default_models_name():
    released = licjax.load("photo1").params
    started = WarmStart("photo").apply(jax.tree.map(np.zeros_like, released))
    np.testing.assert_equal(started, released)


@pytest.mark.parametrize("bpp", [0.3, 1, 3])
def test_a_requested_size_is_met_with_alpha_counted(codec, bpp):
    data = codec.compress(np.dstack([PHOTO, np.tri(120, 128, dtype=np.uint8)]), bpp=bpp + 0.1)
    assert 0.97 <= 8 * len(data) / (120 * 128) / (bpp + 0.1) <= 1


def test_effort_buys_fidelity_at_equal_size(codec):
    size, searched = measure(codec, quality=40, tune="psnr")
    _, rounded = measure(codec, bpp=1.015 * 8 * size / (120 * 128), effort=0, tune="psnr")
    assert searched > rounded


def test_for_the_eye_more_effort_never_looks_worse(codec):
    def measure(effort):
        # A thumbnail's score jumps by half a point from one quality to the next, so this takes a mean.
        files = [codec.compress(PHOTO, quality=x, effort=effort) for x in range(22, 40, 2)]
        return np.mean([(len(x), ssimulacra2(PHOTO, codec.decompress(x))) for x in files], axis=0)

    (usual_size, usual), (size, score) = measure(None), measure(4)
    assert size < 1.01 * usual_size and score > usual - 0.25


def text():
    image = PIL.Image.new("RGB", (128, 64), "white")
    PIL.ImageDraw.Draw(image).text((2, 2), "Sphinx of black quartz,\njudge my vow: 0123456789", "red")
    return np.asarray(image)


EXTREMES = {
    "black": np.zeros((70, 90, 3), np.uint8),
    "white": np.full((70, 90, 3), 255, np.uint8),
    "noise": np.random.default_rng(0).integers(0, 256, (70, 90, 3), np.uint8),
    "text": text(),
    "dot": PHOTO[:1, :1],
    "strip": specimens.photo(1, 5000),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_pictures_unlike_photos_come_back(codec, name):
    pixels = EXTREMES[name]
    decoded = codec.decompress(codec.compress(pixels, quality=100, effort=0 if name == "strip" else None))
    assert decoded.shape == pixels.shape
    assert psnr(pixels, decoded) > 45
    if name in ("black", "white"):
        np.testing.assert_array_equal(decoded, pixels)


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
    assert (
        licjax_cli("evaluate", "--ckpt", "photo", "--data", ".", "--quality", 40, 90, "--json", "s.json")[0]
        == 0
    )
    results = json.loads((folder / "s.json").read_text())["results"]
    assert [result["quality"] for result in results] == [40, 90]
    for result in results:
        assert result["mean"]["payload_bpp"] == pytest.approx(result["mean"]["estimated_bpp"], rel=0.01)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_pillow_saves_and_opens_what_the_library_does(codec, folder, mode):
    image = PIL.Image.fromarray(np.dstack([PHOTO, PHOTO[..., 0]])).convert(mode)
    image.save("a.lic", quality=60)
    data = (folder / "a.lic").read_bytes()
    assert data == codec.compress(image, quality=60)
    with PIL.Image.open("a.lic") as opened:
        assert (opened.format, opened.mode, opened.size) == ("LIC", mode, image.size)
        np.testing.assert_array_equal(opened, codec.decompress(data))


def test_pillow_keeps_a_profile_and_raises_its_own_kind_of_error(folder):
    profile, file = adobe_rgb_profile(), io.BytesIO()
    PIL.Image.fromarray(PHOTO).save(file, "LIC", icc_profile=profile)
    assert PIL.Image.open(file).info["icc_profile"] == profile

    (folder / "cut.lic").write_bytes(file.getvalue()[:-9])
    with pytest.raises(OSError, match=r"cut.lic: .*truncated"):
        PIL.Image.open("cut.lic")
    with pytest.raises(OSError, match="1 to 100"):
        PIL.Image.fromarray(PHOTO).save("b.lic", quality=0)
    assert not (folder / "b.lic").exists()


def test_metadata_counts_towards_a_requested_size(licjax_cli, folder):
    PIL.Image.fromarray(PHOTO).save("a.jpg", comment=np.random.default_rng(0).bytes(1500))
    status, _, (line,) = licjax_cli("compress", "a.jpg", "--bpp", 0.6)
    assert status == 1 and "--strip" in line
    for bpp, words in ((0.6, ["--strip"]), (1.5, [])):
        assert licjax_cli("compress", "a.jpg", "--bpp", bpp, "--force", *words)[0] == 0
        assert 0.97 <= 8 * (folder / "a.lic").stat().st_size / (120 * 128) / bpp <= 1


def test_pillow_keeps_metadata_and_turns_a_photo_once(folder, codec):
    (folder / "dated.jpg").write_bytes(tagged.jpeg(PHOTO))
    PIL.Image.open("dated.jpg").save("a.lic")
    PIL.Image.open("dated.jpg").transpose(PIL.Image.Transpose.ROTATE_270).save("b.lic")
    PIL.Image.open("a.lic").save("c.lic")
    for name in ("a.lic", "b.lic", "c.lic"):
        image = PIL.Image.open(name)
        assert psnr(PHOTO, np.asarray(image)) > 28 and tagged.facts(name) == tagged.FACTS
        assert [image.info[x] for x in ("dpi", "xmp", "comment")] == [(300, 300), tagged.xmp(), b"hello"]
    assert (folder / "a.lic").read_bytes() == codec.compress(PIL.Image.open("dated.jpg"))
    PIL.Image.open("dated.jpg").save("d.lic", strip=True)
    assert (folder / "d.lic").read_bytes() == codec.compress(PIL.Image.open("dated.jpg"), strip=True)
    assert PIL.Image.open("d.lic").info == {}


def test_a_cut_out_costs_nothing_for_what_is_hidden_and_has_no_fringe(codec):
    distance = np.hypot(*(np.indices((120, 128)) - 60))
    alpha, edge = 255 * (distance < 35).astype(np.uint8), (distance > 32) & (distance < 35)
    noisy = np.where(alpha[..., None], PHOTO, EXTREMES["noise"][:1, :1] ^ PHOTO * 37)
    flat = np.where(alpha[..., None], PHOTO, 0)
    data = codec.compress(np.dstack([noisy, alpha]))
    assert data == codec.compress(np.dstack([flat, alpha]))
    # An alpha of 1 keeps the flat colour, as a codec that ignores alpha would.
    plain = codec.compress(np.dstack([flat, np.maximum(alpha, 1)]))
    assert len(data) < len(plain)
    filled, against_flat = (codec.decompress(x)[edge, :3] for x in (data, plain))
    assert psnr(PHOTO[edge], filled) > psnr(PHOTO[edge], against_flat)
    assert np.abs((filled - PHOTO[edge].astype(int)).mean(axis=0)).max() < 1


def test_a_file_that_grows_gets_a_notice_with_a_remedy(licjax_cli):
    PIL.Image.fromarray(PHOTO).save("web.jpg", quality=30)
    status, _, (line,) = licjax_cli("compress", "web.jpg", "--quality", 90)
    assert status == 0 and "web.jpg" in line and "larger than the original" in line and "--quality" in line
    assert licjax_cli("compress", "web.jpg", "--quality", 20, "--force")[::2] == (0, [])


def test_faint_stars_and_pale_writing_survive_the_default_quality(codec):
    sky = np.random.default_rng(0).normal(8, 1, (64, 128, 3)).round().astype(np.uint8)
    sky[13, 11::25], sky[44, 20::23] = 45, 60
    copy = codec.decompress(codec.compress(sky)).mean(axis=2)
    assert (copy[13, 11::25] > 8 + 0.75 * 37).all() and (copy[44, 20::23] > 8 + 0.75 * 52).all()
    page = PIL.Image.new("RGB", (128, 32), "white")
    PIL.ImageDraw.Draw(page).text((4, 8), "pencil note, 1938", (244, 244, 244), font_size=15)
    ink, copy = (255.0 - x.ravel() for x in (np.asarray(page), codec.decompress(codec.compress(page))))
    assert np.corrcoef(ink, copy)[0, 1] > 0.9 and ink @ copy > 0.75 * ink @ ink


def test_linear_light_is_coded_as_it_is_shown(licjax_cli, folder, codec):
    shown = PHOTO // 3
    level = shown / 255
    light = np.where(level > 0.04045, ((level + 0.055) / 1.055) ** 2.4, level / 12.92)
    data = imagecodecs.png_encode(np.uint16(65535 * light + 0.5))
    (folder / "a.png").write_bytes(data[:33] + tagged.chunk(b"gAMA", (100_000).to_bytes(4)) + data[33:])
    assert licjax_cli("compress", "a.png")[0] == 0 and "quality:" in licjax_cli("info", "a.lic")[1]
    assert licjax_cli("decompress", "a.lic", "-o", "b.png", "--format", "original")[0] == 0
    copy, twin = PIL.Image.open("b.png"), codec.decompress(codec.compress(shown))
    assert copy.info == {} and ssimulacra2(shown, np.asarray(copy)) > ssimulacra2(shown, twin) - 5


def test_with_nothing_named_a_drawing_is_lossless_and_opens_by_every_route(licjax_cli, folder, codec):
    drawing = text()[..., 1]
    PIL.Image.fromarray(drawing).save("a.png")
    assert "lossless" in licjax_cli("compress", "a.png")[1]
    assert licjax_cli("decompress", "a.lic", "-o", "b.png", "--model", "photo")[0] == 0
    data = (folder / "a.lic").read_bytes()
    for copy in (PIL.Image.open("b.png"), PIL.Image.open("a.lic"), codec.decompress(data)):
        np.testing.assert_array_equal(copy, drawing)
    assert (
        data
        == licjax.load().compress(PIL.Image.open("a.png"))
        == tagged.encoded(PIL.Image.open("a.png"), "LIC")
    )
    assert len(data) < len(codec.compress(drawing))
    assert "lossless" not in licjax_cli("compress", "a.png", "--quality", 50, "--force")[1]


@pytest.mark.parametrize("pixels", [PHOTO, PHOTO[..., 1]], ids=["colour", "grey"])
def test_a_photo_is_not_tried_losslessly(monkeypatch, pixels):
    monkeypatch.setattr(Pipeline, "lossless", property(lambda _: pytest.fail("it was tried")))
    licjax.load().compress(pixels)


def test_a_workdir_named_like_a_papers_model_still_means_that_workdir(folder, caplog):
    (folder / "lee_context").mkdir()
    assert locate("lee_context").parent == SHIPPED
    (folder / "lee_context" / "model.safetensors").touch()
    assert (
        locate("lee_context").resolve().parent == folder / "lee_context" and "in this folder" in caplog.text
    )
