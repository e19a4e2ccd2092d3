import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageOps
import pytest
import specimens
import tagged

import licjax
import licjax.pillow
from licjax.pipeline.pipeline import Pipeline

PHOTO = specimens.photo(120, 128)

# The files of this group share the compiled programs of `photo`.
pytestmark = [pytest.mark.xdist_group("test_shipped"), pytest.mark.usefixtures("folder")]


def test_with_nothing_named_a_drawing_is_lossless_and_opens_by_every_route(licjax_cli, folder, codec):
    drawing = tagged.writing()[..., 1]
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
