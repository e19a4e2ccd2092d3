import io

import jax
import numpy as np
import PIL.Image
import pytest
import specimens

from licjax.models.photo import steps, transform
from licjax.models.photo.perception import visible_error
from licjax.ssimulacra2 import ssimulacra2


def test_the_visible_error_is_the_one_behind_the_score():
    # A wide picture, since the score overlooks errors at the left and right edges.
    photo, measure = specimens.photo(256, 1024), jax.jit(visible_error)
    for quality in (20, 90):
        file = io.BytesIO()
        PIL.Image.fromarray(photo).save(file, "JPEG", quality=quality)
        copy = np.asarray(PIL.Image.open(file))
        error = 0.956 * float(measure(photo[None] / 255, copy[None] / 255)[0])
        assert 100 - 10 * (2.327 * error - 0.0209 * error**2) ** 0.6276 == pytest.approx(
            ssimulacra2(photo, copy), abs=4
        )


def test_each_channel_gets_the_step_of_its_own_plane_and_frequency():
    knots = np.concatenate([1000 * plane + steps._KNOTS for plane in range(3)])
    for name, second in (("coarse", 1), ("fine", 4)):
        values = (steps._between_knots(name) @ knots)[None, None, None]
        planes = np.asarray(transform.ungrouped(values, transform.GROUPS[name]))[0, 0, 0]
        np.testing.assert_allclose(planes - 1000 * np.arange(3)[:, None], planes[[0, 0, 0]], atol=1e-3)
        assert planes[0, :3].tolist() == [second, second, 2 * second]
