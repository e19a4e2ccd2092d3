import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import orbax.checkpoint as ocp
import pytest

from licjax.errors import LicjaxError
from licjax.training import checkpoints


def state(value):
    return {"params": {"w": np.full(5, value, np.float32)}, "skipped": np.zeros((), np.int32)}


def save(folder, *steps):
    for step in steps:
        checkpoints.save(folder, step, state(step), keep=2)


@pytest.mark.parametrize("name", ["lee[q3] a**b?", "ü %s {0} #1\\x", "a.__lock", "new\nline \udcff"])
def test_a_folder_of_any_name_is_read_back(tmp_path, name):
    save(folder := tmp_path / name / "checkpoints", 1, 2, 3)
    assert sorted(path.name for path in folder.iterdir()) == ["2", "3"]
    np.testing.assert_equal(checkpoints.restore(folder, 3, state(0), ""), state(3))


def test_what_version_1_left_under_brackets_is_mended(tmp_path):
    save(tmp_path, 1)
    (tmp_path / "1/sha256.txt").unlink()
    (tmp_path / "1/default/manifest.ocdbt").unlink()
    shutil.rmtree(tmp_path / "1/default/d", ignore_errors=True)
    np.testing.assert_equal(checkpoints.restore(tmp_path, 1, state(0), ""), state(1))


def test_older_checkpoints_stay_if_the_new_one_cannot_be_read(tmp_path, monkeypatch):
    save(tmp_path, 1, 2)

    def save_badly(self, step, usual=ocp.CheckpointManager.save, **options):
        usual(self, step, **options)
        for path in (tmp_path / str(step)).rglob("*.ocdbt"):
            path.write_bytes(b"")

    monkeypatch.setattr(ocp.CheckpointManager, "save", save_badly)
    with pytest.raises(LicjaxError, match="step 3 cannot be read back"):
        save(tmp_path, 3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1", "2"]


FULL_DISK = """
import pathlib, resource, sys, time, numpy as np
from licjax.errors import LicjaxError
from licjax.training.checkpoints import save

resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    params = {name: np.random.default_rng(0).random(20_000) for name in "abcdefghijklmnop"}
    save(pathlib.Path("run/checkpoints"), 1, params)
except LicjaxError as error:
    time.sleep(1)  # The other arrays fail later.
    sys.exit(str(error))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files as Unix does")
def test_a_checkpoint_that_cannot_be_written_gets_one_line(tmp_path):
    result = subprocess.run([sys.executable, "-Bc", FULL_DISK], cwd=tmp_path, capture_output=True, text=True)
    assert result.stderr.splitlines() == [
        "run: the checkpoint cannot be written (File too large); free some space and run the same command"
    ]
    assert not Path(tmp_path / "run/checkpoints/1").exists()
