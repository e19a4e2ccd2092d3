"""How well the shipped photo model codes."""

import io

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens
import tagged

import licjax
from licjax.metrics import psnr
from licjax.ssimulacra2 import ssimulacra2

PHOTO = specimens.photo(120, 128)


@pytest.fixture(scope="module")
def codec():
    return licjax.load("photo")


def measure(codec, pixels=PHOTO, **request):
    data = codec.compress(pixels, **request)
    return len(data), psnr(pixels, codec.decompress(data))


# The search of the tuning for PSNR takes ten times as long, so here and below that gets fewer cases.
@pytest.mark.parametrize(("tune", "step", "growth", "best"), [("psnr", 33, 20, 46), ("perceptual", 9, 8, 43)])
def test_size_and_fidelity_rise_with_quality(codec, tune, step, growth, best):
    sizes, fidelities = np.transpose([measure(codec, quality=x, tune=tune) for x in range(1, 101, step)])
    assert (np.diff(sizes) > 0).all() and (np.diff(fidelities) > 0).all()
    assert sizes[-1] > growth * sizes[0] and fidelities[-1] > best


@pytest.mark.parametrize(("tune", "quality"), [("psnr", 80), ("perceptual", 30), ("perceptual", 80)])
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


@pytest.mark.machines
def test_ten_generations_lose_at_most_a_decibel_more_than_the_first(codec):
    pixels, decibels = PHOTO, []
    for _ in range(10):
        pixels = codec.decompress(codec.compress(pixels))
        decibels.append(psnr(PHOTO, pixels))
    assert decibels[0] - decibels[-1] <= 1


@pytest.mark.parametrize(("tune", "quality"), [("psnr", 12), ("perceptual", 12), ("perceptual", 50)])
def test_flat_greys_and_a_gradient_gain_no_tint_and_no_band(codec, tune, quality):
    def again(grey):
        pixels = np.broadcast_to(np.uint8(grey), (120, 128, 3))
        return codec.decompress(codec.compress(pixels, quality=quality, tune=tune)).astype(int)

    for grey in (7, 100, 128, 201):
        assert np.ptp(copy := again(grey)) == 0 and abs(copy[0, 0, 0] - grey) <= 1
    ramp = again(np.linspace(90, 150, 128)[:, None].round())
    assert np.ptp(ramp, axis=2).max() <= 1 and np.abs(np.diff(ramp, axis=1)).max() <= 2


@pytest.mark.parametrize("bpp", [0.3, 3])
def test_a_requested_size_is_met_with_alpha_counted(codec, bpp):
    data = codec.compress(np.dstack([PHOTO, np.tri(120, 128, dtype=np.uint8)]), bpp=bpp + 0.1)
    assert 0.97 <= 8 * len(data) / (120 * 128) / (bpp + 0.1) <= 1


def test_effort_buys_fidelity_at_equal_size(codec):
    size, searched = measure(codec, quality=40, tune="psnr")
    _, rounded = measure(codec, bpp=1.015 * 8 * size / (120 * 128), effort=0, tune="psnr")
    assert searched > rounded


@pytest.mark.machines
def test_for_the_eye_more_effort_never_looks_worse(codec):
    def measure(effort):
        # A thumbnail's score jumps by half a point from one quality to the next, so this takes a mean.
        files = [codec.compress(PHOTO, quality=x, effort=effort) for x in range(22, 40, 4)]
        return np.mean([(len(x), ssimulacra2(PHOTO, codec.decompress(x))) for x in files], axis=0)

    (usual_size, usual), (size, score) = measure(None), measure(4)
    assert size < 1.01 * usual_size and score > usual - 0.25


EXTREMES = {
    "black": np.zeros((70, 90, 3), np.uint8),
    "white": np.full((70, 90, 3), 255, np.uint8),
    "noise": np.random.default_rng(0).integers(0, 256, (70, 90, 3), np.uint8),
    "text": tagged.writing(),
    "dot": PHOTO[:1, :1],
    "strip": specimens.photo(1, 600),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_pictures_unlike_photos_come_back(codec, name):
    pixels = EXTREMES[name]
    decoded = codec.decompress(codec.compress(pixels, quality=100, effort=0 if name == "strip" else None))
    assert decoded.shape == pixels.shape
    assert psnr(pixels, decoded) > 45
    if name in ("black", "white"):
        np.testing.assert_array_equal(decoded, pixels)


def test_faint_stars_and_pale_writing_survive_the_default_quality(codec):
    sky = np.random.default_rng(0).normal(8, 1, (64, 128, 3)).round().astype(np.uint8)
    sky[13, 11::25], sky[44, 20::23] = 45, 60
    copy = codec.decompress(codec.compress(sky)).mean(axis=2)
    assert (copy[13, 11::25] > 8 + 0.75 * 37).all() and (copy[44, 20::23] > 8 + 0.75 * 52).all()
    page = PIL.Image.new("RGB", (128, 32), "white")
    PIL.ImageDraw.Draw(page).text((4, 8), "pencil note, 1938", (244, 244, 244), font_size=15)
    ink, copy = (255.0 - x.ravel() for x in (np.asarray(page), codec.decompress(codec.compress(page))))
    assert np.corrcoef(ink, copy)[0, 1] > 0.9 and ink @ copy > 0.75 * ink @ ink
