import importlib.metadata
import sys

import pytest

from licjax.data.demo import demo_photos
from licjax.errors import LicjaxError
from licjax.images import read_picture


def test_the_splits_are_disjoint_colour_photos_from_the_wheel():
    train, evaluate = demo_photos("train"), demo_photos("evaluate")
    assert (len(train), len(evaluate), len({*train, *evaluate})) == (5, 2, 7)
    installed = {file.as_posix() for file in importlib.metadata.files("scikit-image")}
    for path in train + evaluate:
        assert f"skimage/data/{path.name}" in installed
        height, width, channels = read_picture(path).pixels.shape
        assert min(height, width) >= 256
        assert channels == 3


def test_a_missing_scikit_image_is_reported_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage", None)
    with pytest.raises(LicjaxError, match="pip install scikit-image"):
        demo_photos("train")
