"""The importer, against tiny models that CompressAI 1.2.8 trained and ran (benchmarks/compressai_side.py)."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import specimens

import licjax
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.importing import fidelity
from licjax.importing.checkpoint_import import import_checkpoint
from licjax.importing.checkpoints import KINDS, read_state
from licjax.importing.conversion import convert
from licjax.metrics import psnr

FOLDER = Path(specimens.__file__).parent / "golden" / "compressai"
PHOTO = specimens.photo(512, 512)


def stored(kind="mbt2018"):
    state = dict(np.load(FOLDER / f"{kind}.npz"))
    return state.pop("corner"), state.pop("scores"), state


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("kind", KINDS)
def test_imported_weights_give_compressais_picture_and_size(licjax_cli, kind):
    corner, (size, their_psnr), state = stored(kind)
    safetensors.numpy.save_file(state, "theirs.safetensors")
    status, output, notices = licjax_cli("import-compressai", "theirs.safetensors", "-o", "m.safetensors")
    assert status == 0 and f"{kind} carry over" in output
    codec = licjax.load("m.safetensors")
    data = codec.compress(PHOTO)
    decoded = codec.decompress(data)
    assert psnr(corner, decoded[:64, :64]) > psnr(corner, PHOTO[:64, :64]) + 10
    if kind == "cheng2020-attn":  # In this specimen, a value that rounds the other way moves many more.
        model, params = convert(read_state(Path("theirs.safetensors")))
        floats = np.rint(255 * np.clip(fidelity._in_floats(model, params, PHOTO[None])[0], 0, 1)).astype(
            np.uint8
        )
        assert psnr(PHOTO, floats) == pytest.approx(their_psnr, abs=0.005)
        assert "the integer layers change this model's results" in notices[0]
        assert psnr(PHOTO, decoded) == pytest.approx(their_psnr, abs=0.06)
    else:
        assert psnr(PHOTO, decoded) == pytest.approx(their_psnr, abs=0.02)
    assert size > 1000 and len(Container.unpack(data).payload) == pytest.approx(size, rel=0.01)


def test_a_model_whose_hidden_values_are_below_the_integer_steps_gets_finer_ones_or_a_warning(
    caplog, monkeypatch
):
    _, (_, their_psnr), state = stored("mbt2018-mean")
    for name, factor in {"h_s.0.weight": 1e-3, "h_s.0.bias": 1e-3, "h_s.2.weight": 1e3}.items():
        state[name] *= factor
    safetensors.numpy.save_file(state, "quiet.safetensors")
    bundle, deviation, has_finer_steps = import_checkpoint(Path("quiet.safetensors"))
    codec = licjax.Codec.of(bundle.model, bundle.params())
    assert has_finer_steps and deviation.severity <= 1 and not caplog.text
    assert psnr(PHOTO, codec.decompress(codec.compress(PHOTO))) == pytest.approx(their_psnr, abs=0.02)

    monkeypatch.setattr("licjax.importing.checkpoint_import.refined", lambda params, peaks: params)
    deviation = import_checkpoint(Path("quiet.safetensors")).deviation
    assert deviation.severity > 5 and f"by {-deviation.decibels:+.2f} dB" in caplog.text


def older_names(state):
    def older(name):
        name = re.sub(r"\._?matrices\.", "._matrix", name)
        return re.sub(r"\._?factors\.", "._factor", re.sub(r"\._?biases\.", "._bias", name))

    return {older(name): tensor for name, tensor in state.items()}


def zoo_names(state):
    return {
        "module." + re.sub(r"\.(matrices|biases|factors)\.", r"._\1.", name): x for name, x in state.items()
    }


@pytest.mark.parametrize(
    "wrap", [older_names, zoo_names, lambda state: {"epoch": 3, "state_dict": zoo_names(state)}]
)
def test_every_form_of_checkpoint_gives_the_same_bundle_and_pytorch_is_asked_for_weights_only(
    folder, monkeypatch, wrap
):
    state, asked = stored()[2], {}
    assert wrap(state).keys() != state.keys()
    safetensors.numpy.save_file(state, "plain.safetensors")
    torch = types.SimpleNamespace(
        __version__="2.13.0+cpu", load=lambda file, **options: asked.update(options) or wrap(state)
    )
    monkeypatch.setitem(sys.modules, "torch", torch)
    (folder / "a.pth.tar").write_bytes(b"PK")
    assert (
        Bundle.of(*convert(read_state(Path("a.pth.tar")))).digest
        == Bundle.of(*convert(read_state(Path("plain.safetensors")))).digest
    )
    assert asked["weights_only"] is True


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda state: state.pop("h_a.0.weight"), "it has no h_a.0.weight"),
        (lambda state: state.update({"gain.weight": np.ones(3)}), "it also has gain.weight"),
        (lambda state: state.update({"g_s.6.weight": np.ones((6, 3, 3, 3))}), "shapes differ"),
        (lambda state: state["g_a.0.bias"].fill(np.nan), "not finite"),
    ],
)
def test_another_model_gets_one_line_and_no_bundle(licjax_cli, folder, spoil, cause):
    spoil(state := stored()[2])
    safetensors.numpy.save_file(state, "a.safetensors")
    status, _, (line,) = licjax_cli("import-compressai", "a.safetensors", "-o", "m.safetensors")
    assert (
        status == 1
        and "a.safetensors: " in line
        and cause in line
        and not (folder / "m.safetensors").exists()
    )


def test_without_pytorch_the_error_names_the_extra(licjax_cli, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    (folder / "a.pth").write_bytes(b"PK")
    assert "licjax[torch]" in licjax_cli("import-compressai", "a.pth", "-o", "m.safetensors")[2][0]
