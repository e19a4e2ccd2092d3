"""licjax.train and licjax.evaluate."""

import dataclasses
import json
from pathlib import Path

import PIL.Image
import pytest
import specimens

import licjax
from licjax import metrics

CONFIG_FILE = Path(specimens.__file__).with_name("plain_config.py")


def test_training_gives_a_codec_whose_scores_are_plain_records_of_its_files(tmp_path):
    pixels, steps = specimens.photo(64, 96), []
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png")
    config = licjax.load_config(CONFIG_FILE, steps=30, overrides={"seed": 1})
    codec = licjax.train(config, str(tmp_path / "run"), data=str(tmp_path / "a.png"), on_step=steps.append)
    assert [progress.step for progress in steps] == list(range(1, 31))

    scores = licjax.evaluate(codec, tmp_path / "a.png", against="jpeg", json_file=tmp_path / "s.json")
    file = codec.compress(pixels)
    assert (scores.mean.bpp, scores.mean.psnr) == (
        len(file) / 768,
        metrics.psnr(pixels, codec.decompress(file)),
    )
    plain = json.loads(json.dumps(dataclasses.asdict(scores)))
    assert plain["results"][0]["step"] == 30 and {x["curve"] for x in plain["points"]} == {"Plain", "JPEG"}
    assert "it was trained on a.png" in scores.notices[0]
    with pytest.raises(licjax.LicjaxError, match="two curves of several rates"):
        scores.bd_rate("Plain")
    with pytest.raises(licjax.LicjaxError, match="overwrite=True"):
        licjax.evaluate(codec, json_file=tmp_path / "s.json")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: licjax.train(specimens.Plain(), "nowhere"), "give a licjax.training.Config"),
        (lambda: licjax.train("lee", "nowhere"), "no such config"),
        (lambda: licjax.evaluate(specimens.Plain()), r"Codec.of\(model, params\)"),
        (lambda: licjax.evaluate([]), "no model"),
        (lambda: licjax.load("photo", defined_in="nowhere.py"), "not a Python file"),
    ],
)
def test_a_wrong_argument_gets_its_remedy(call, cause):
    with pytest.raises(licjax.LicjaxError, match=cause):
        call()
