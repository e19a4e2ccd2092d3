import io

import numpy as np
import PIL.Image
import PIL.ImageFilter
import pytest
import specimens

from licjax.ssimulacra2 import ssimulacra2


def saved(image, kind="PNG", **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file


@pytest.mark.parametrize(("size", "mode"), [((259, 231), "RGB"), ((130, 200), "L"), ((9, 40), "RGB")])
def test_it_agrees_with_the_package_across_strips_and_with_fewer_scales(size, mode):
    package = pytest.importorskip("ssimulacra2")
    original = PIL.Image.fromarray(specimens.photo(*size)).convert(mode)
    copies = [PIL.Image.open(saved(original, "JPEG", quality=quality)) for quality in (10, 90)]
    copies += [original.filter(PIL.ImageFilter.GaussianBlur(1)), original.point(lambda x: 0.9 * x)]
    ours = [ssimulacra2(np.atleast_3d(original), np.atleast_3d(copy)) for copy in copies]
    theirs = [package.compute_ssimulacra2(saved(original), saved(copy)) for copy in copies]
    assert ours == pytest.approx(theirs, abs=0.1)


def test_a_copy_scores_100_and_a_sliver_nothing():
    photo = specimens.photo(40, 50)
    assert ssimulacra2(photo, photo) == 100
    assert ssimulacra2(photo[:7], photo[:7]) is None
