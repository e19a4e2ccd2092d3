"""The path that an accelerator takes when coding, on a CPU."""

import golden_files
import numpy as np
import PIL.Image
import pytest
import specimens

import licjax
from licjax.codec import payload
from licjax.compilation.compiler import in_plain_forms

pytestmark = pytest.mark.xdist_group("device_decoder")


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.machines] * (x != "minnen_joint")) for x in specimens.NAMES],
)
def test_it_reads_and_writes_the_golden_file_of_every_config(name, monkeypatch):
    case = f"version1/{ {'photo': 'photo2', 'lossless': 'lossless2'}.get(name, name) }"
    if name not in ("photo", "lossless"):  # Their entropy models stay on the host.
        monkeypatch.setitem(payload._PROGRAMS, (payload._decoded, False), None)
    with in_plain_forms(True):
        assert golden_files.compare(case) == golden_files.SAME


def test_pictures_that_are_scored_side_by_side_keep_their_order_and_their_scores(tmp_path):
    for index in range(5):
        PIL.Image.fromarray(specimens.photo(60 + index, 90)).save(tmp_path / f"{index}.png")

    def scores():
        codec = licjax.Codec(golden_files.pipeline_for("version1/minnen_joint"))
        return [(x.pixels, x.bpp, x.psnr) for x in licjax.evaluate(codec, tmp_path).results[0].images]

    with in_plain_forms(True):
        side_by_side = scores()
    np.testing.assert_allclose(side_by_side, scores(), rtol=1e-3)
