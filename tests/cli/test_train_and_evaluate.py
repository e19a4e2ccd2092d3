import json

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax import metrics
from licjax.cli import train
from licjax.training.loop import Progress


@pytest.mark.machines
def test_lee_trains_and_its_files_cost_what_the_float_model_estimates(licjax_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    narrow = [
        "--config.model.hidden=8",
        "--config.model.latent",
        "8",
        "--config.batch_size=1",
        "--config.model.sampled_positions=8",
    ]
    command = [
        "train",
        "--config",
        "lee_context",
        "--quick",
        "--steps",
        400,
        *narrow,
    ]
    status, _, lines = licjax_cli(*command)
    assert status == 0 and "demonstration" in lines[0]
    assert "already finished" in "".join(licjax_cli(*command)[2])

    assert licjax_cli("evaluate", "--ckpt", "runs/lee_context-quick", "--json", "scores.json")[0] == 0
    scores = json.loads((tmp_path / "scores.json").read_text())
    assert scores["mean"]["psnr"] > 20
    assert scores["mean"]["payload_bpp"] == pytest.approx(scores["mean"]["estimated_bpp"], rel=0.01)


def test_scores_are_those_of_the_real_file(licjax_cli, tmp_path):
    model = tmp_path / "m.safetensors"
    model.write_bytes(specimens.bundle_of(specimens.Plain()).to_bytes())
    photos = {"large.png": specimens.photo(170, 200), "small.png": specimens.photo(160, 200)}
    for name, pixels in photos.items():
        PIL.Image.fromarray(pixels).save(tmp_path / name)
    status, table, _ = licjax_cli(
        "evaluate", "--ckpt", model, "--data", tmp_path, "--json", tmp_path / "s.json"
    )
    assert status == 0 and "leaves out 1 of 2" in table

    scores, codec = json.loads((tmp_path / "s.json").read_text()), licjax.load(model)
    for score, (name, pixels) in zip(scores["images"], photos.items(), strict=True):
        file = codec.compress(pixels)
        assert score.keys() >= {"name", "bpp", "estimated_bpp", "psnr", "ms_ssim", "encode_s", "decode_s"}
        assert (score["name"], score["bpp"]) == (name, 8 * len(file) / pixels[..., 0].size)
        assert score["psnr"] == metrics.psnr(pixels, codec.decompress(file))
    large, small = scores["images"]
    assert small["ms_ssim"] is None and scores["mean"]["ms_ssim"] == large["ms_ssim"]
    assert scores["mean"]["bpp"] == pytest.approx(np.mean([large["bpp"], small["bpp"]]))

    assert (
        licjax_cli("evaluate", "--ckpt", model, "--data", tmp_path, "--grey", "--json", tmp_path / "g.json")[
            0
        ]
        == 0
    )
    luma = np.asarray(PIL.Image.fromarray(photos["large.png"]).convert("L"))
    grey = json.loads((tmp_path / "g.json").read_text())
    assert grey["grey"] and grey["images"][0]["psnr"] == metrics.psnr(
        luma, codec.decompress(codec.compress(luma))
    )

    (tmp_path / "bad.jpg").write_text("text")
    status, _, (line,) = licjax_cli("evaluate", "--ckpt", model, "--data", tmp_path)
    assert status == 1 and "bad.jpg" in line


def test_a_long_recipe_on_a_cpu_says_how_long_and_points_to_quick(monkeypatch, caplog):
    clock = iter([100.0, 108.64])
    monkeypatch.setattr(train, "monotonic", lambda: next(clock))
    display = train.Display(suggest_quick=True)
    for step in (1, 2, 3):
        display.show(Progress(step, {"loss": 1.0, "bpp": 0.5, "psnr": 30.0}, 1_000_002))
    assert "loss 1.000, 0.500 bpp, PSNR 30.00 dB" in str(display._bar.postfix)
    display.close()
    assert caplog.messages == [
        "on this CPU the recipe will take about 100 days; with --quick it takes minutes"
    ]
