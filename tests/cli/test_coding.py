import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax.codec.container import seal, unseal

MODEL = ("--model", "m.safetensors")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("m", 0), ("other", 1)):
        (tmp_path / f"{name}.safetensors").write_bytes(
            specimens.bundle_of(specimens.Plain(), seed).to_bytes()
        )
    PIL.Image.fromarray(specimens.photo(33, 50)).save("a.png")
    return tmp_path


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_the_commands_write_what_the_library_gives(licjax_cli, folder, coder_name):
    assert licjax_cli("compress", "a.png", *MODEL, "--coder", coder_name)[::2] == (0, [])
    assert licjax_cli("decompress", "a.lic", "-o", "b.png", *MODEL, "--coder", coder_name)[::2] == (0, [])
    codec, data = licjax.load("m.safetensors"), (folder / "a.lic").read_bytes()
    assert data == codec.compress(PIL.Image.open("a.png"))
    np.testing.assert_array_equal(PIL.Image.open("b.png"), codec.decompress(data))


@pytest.mark.parametrize(
    ("spoil", "model", "cause"),
    [
        (lambda data: b"", "m", "is empty"),
        (lambda data: data[:-5], "m", "truncated"),
        (lambda data: data[:-5] + bytes([data[-5] ^ 4]) + data[-4:], "m", "checksum does not match"),
        (lambda data: b"\x89PNG\r\n" + data, "m", "not a .lic file"),
        (lambda data: seal(unseal(data), version=2), "m", "version 2 is newer"),
        (lambda data: data, "other", "wrong model"),
    ],
)
def test_a_bad_file_gets_one_line_and_no_output(licjax_cli, folder, spoil, model, cause):
    (folder / "bad.lic").write_bytes(spoil(licjax.load("m.safetensors").compress(specimens.photo(33, 50))))
    before = contents(folder)
    status, output, (line,) = licjax_cli("decompress", "bad.lic", "--model", f"{model}.safetensors")
    assert (status, output) == (1, "")
    assert line.startswith("error: bad.lic: ") and cause in line and "; " in line
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["compress", "missing.png", *MODEL], "missing.png: "),
        (["compress", "a.png", "--model", "missing"], "no such model"),
        (["compress", "a.png", "--model", "a.png"], "not a licjax model"),
        (["compress", "a.png", "-o", "b.jpg", *MODEL], "writes .lic files"),
        (["compress", "a.png", "-o", "other.safetensors", *MODEL], "--force"),
        (["compress", "a.png", "-o", "a.png", "--force", *MODEL], "would replace an input"),
        (["compress", "a.png", "-o", "m.safetensors/a.lic", *MODEL], "m.safetensors"),
        (["compress", "a.png", "A.PNG", *MODEL], "would both become"),
        (["compress", "a.png", "b.png", "-o", "c.lic", *MODEL], "give a folder"),
        (["decompress", "a.lic", "b.lic", "-o", "c.jpg", *MODEL], "give a folder"),
        (["compress", "a.png", "--max-pixels", "100", *MODEL], "--max-pixels"),
        (["compress", "a.png", "--frobnicate", *MODEL], "unrecognized"),
        (["decompress", *MODEL], "no input"),
        (["info", "a.png"], "not a .lic file"),
        (["export", ".", "-o", "x.safetensors"], "no model.safetensors"),
        (["export", "m.safetensors", "-o", "other.safetensors"], "--force"),
    ],
)
def test_a_bad_command_gets_one_line_and_changes_nothing(licjax_cli, folder, words, cause):
    before = contents(folder)
    status, _, (line,) = licjax_cli(*words)
    assert status == 1 and cause in line
    assert contents(folder) == before


def test_a_folder_keeps_its_layout_and_one_bad_file_does_not_stop_the_rest(licjax_cli, folder):
    (folder / "in" / "夏 2").mkdir(parents=True)
    for name in ("in/z.v1.JPG", "in/夏 2/été.webp"):
        PIL.Image.open("a.png").save(name)
    (folder / "in" / "bad.png").write_text("text")
    (folder / "in" / "z.v1.CR2").write_text("text")
    status, output, errors = licjax_cli("compress", "in", "-o", "out", *MODEL)
    assert status == 1 and "2 of 4 files done, 2 failed" in output
    assert [sum(name in line for line in errors) for name in ("bad.png", "z.v1.CR2")] == [1, 1]
    assert licjax_cli("decompress", "out", "-o", "back", *MODEL)[0] == 0
    assert contents(folder / "back").keys() == {"z.v1.JPG.png", "夏 2/été.png"}


@pytest.mark.parametrize(("opacity", "status"), [(255, 0), (254, 1)])
def test_a_format_without_alpha_takes_opaque_pictures_only(licjax_cli, folder, opacity, status):
    PIL.Image.fromarray(np.dstack([specimens.photo(33, 50), np.full((33, 50), opacity, np.uint8)])).save(
        "a.png"
    )
    licjax_cli("compress", "a.png", *MODEL)
    assert licjax_cli("decompress", "a.lic", "-o", "b.jpg", *MODEL)[0] == status
    assert (folder / "b.jpg").exists() == (status == 0)


def test_a_workdir_with_a_shipped_models_name_is_pointed_out(licjax_cli, folder):
    (folder / "photo").mkdir()
    (folder / "m.safetensors").rename(folder / "photo" / "model.safetensors")
    assert "give ./photo" in licjax_cli("info", "photo")[2][0]
    _, output, errors = licjax_cli("info", "./photo")
    assert "Plain" in output and not errors


def test_info_shows_the_same_fingerprint_for_a_file_its_model_and_an_export(licjax_cli):
    licjax_cli("compress", "a.png", *MODEL)
    licjax_cli("export", "m.safetensors", "-o", "copy.safetensors")
    fingerprint = specimens.bundle_of(specimens.Plain()).fingerprint.hex()
    assert all(
        fingerprint in licjax_cli("info", name)[1] for name in ("a.lic", "m.safetensors", "copy.safetensors")
    )
    assert "50x33" in licjax_cli("info", "a.lic")[1]


def test_help_does_not_wait_for_jax():
    script = "import sys, licjax.cli as x\ntry: x.main(['sweep', '-h'])\nfinally: print('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stdout.endswith(b"False\n")
