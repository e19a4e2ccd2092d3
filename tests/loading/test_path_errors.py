import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import specimens

GOLDEN = Path(specimens.__file__).parent / "golden"


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ("best.pth.tar", "licjax import-compressai best.pth.tar"),
        ("old.pt", "licjax import-compressai old.pt"),
        ("theirs.safetensors", "licjax import-compressai theirs.safetensors"),
        ("other.safetensors", "Codec.of"),
        ("cut.safetensors", "truncated; copy it again"),
        ("sweep/a/checkpoints/100", "give the workdir, sweep/a,"),
        ("sweep/a/checkpoints", "give the workdir, sweep/a,"),
        ("orbax/100", "Orbax checkpoint, which does not say"),
        ("sweep", "give one or more of them, such as sweep/a"),
        ("begun", "has not saved a checkpoint yet"),
        ("photo.lic", "compressed picture"),
        ("config.py", "licjax train --config config.py"),
    ],
)
def test_the_remedy_for_a_wrong_checkpoint_fits_what_was_given(
    licjax_cli, tmp_path, monkeypatch, given, remedy
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(GOLDEN / "run1", "sweep/a")
    shutil.copytree(GOLDEN / "run1/checkpoints", "orbax")
    shutil.copy(GOLDEN / "version1/photo.lic", ".")
    Path("begun").mkdir()
    shutil.copy(GOLDEN / "run1/run.json", "begun")
    zipfile.ZipFile("best.pth.tar", "w").writestr("archive/data.pkl", b"")
    Path("old.pt").write_bytes(b"\x80\x02\x8a\x0a")
    Path("config.py").write_text("raise SystemExit")
    Path("cut.safetensors").write_bytes(Path("sweep/a/model.safetensors").read_bytes()[:-9])
    for name, tensor in (("theirs", "g_a.0.weight"), ("other", "kernel")):
        safetensors.numpy.save_file({tensor: np.ones(3)}, f"{name}.safetensors")
    status, _, (line,) = licjax_cli("evaluate", "--ckpt", given)
    assert status == 1 and line.startswith(f"error: {given}: ") and remedy in line
