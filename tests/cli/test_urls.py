from pathlib import Path

import pytest

import licjax

URL = "memory://bucket/run"


@pytest.mark.parametrize(
    "words",
    [
        f"train --config photo --workdir {URL} --boxes {URL}",
        f"train --config photo --data={URL}",
        f"sweep {URL}",
        f"decompress --model photo {URL}",
        f"evaluate --ckpt photo --report {URL}",
        f"compress a.png -o{URL}",
        f"decompress {URL}",
    ],
)
def test_no_command_takes_a_url_for_a_local_path(licjax_cli, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    line = f"error: {URL}: this is a URL; copy or mount it, and give a local path"
    assert licjax_cli(*words.split()) == (1, "", [line]) and not list(tmp_path.iterdir())


def test_a_workdir_of_an_unknown_scheme_is_refused(licjax_cli):
    line = "error: other://run: this is a URL; copy or mount it, and give a local path"
    assert licjax_cli("train", "--config", "photo", "--workdir", "other://run") == (1, "", [line])


@pytest.mark.parametrize("url", ["other://bucket/run", Path(URL)])
def test_nor_does_python(tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    for call in (
        lambda: licjax.train("photo", url),
        lambda: licjax.evaluate("photo", report=url),
        lambda: licjax.load(url),
        lambda: licjax.load("lossless").save(url),
    ):
        with pytest.raises(licjax.LicjaxError, match="this is a URL"):
            call()
    assert not list(tmp_path.iterdir())
