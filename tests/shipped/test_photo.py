import functools
import io

import jax
import numpy as np
import PIL.Image
import pytest
import specimens

from licjax.codec import tiling
from licjax.codec.payload import PayloadCoder
from licjax.coder import get_coder
from licjax.models.capabilities import at_level, for_tuning, level_count
from licjax.shipped.photo import steps, transform
from licjax.shipped.photo.coding import TwoWayCoder
from licjax.shipped.photo.perception import visible_error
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


@specimens.group("photo")
def test_the_program_for_both_ways_writes_and_reads_what_the_encoder_and_decoder_do():
    bundle, (transforms, joint) = specimens.bundle("photo"), specimens.pipeline("photo").sample_coder()
    apart = PayloadCoder(bundle.model, bundle.params(), joint.layout, get_coder("jax"))
    symbols, place = transforms.analyse(specimens.photo(70, 100), 1700, 0), (1700, 70, 100)
    written = joint.encode(symbols, *place)
    assert isinstance(joint, TwoWayCoder) and apart.encode(symbols, *place) == written
    np.testing.assert_equal(apart.decode(written, *place), symbols)


@specimens.group("photo")
def test_the_codecs_synthesis_by_tuning_and_in_patches_is_the_one_that_trains_on_both():
    bundle, rng = specimens.bundle("photo"), np.random.default_rng(0)
    layout = specimens.pipeline("photo").sample_coder().payload.layout
    # Two patches down and three across.
    latents = {x.name: rng.integers(-2, 3, (1, *x.at(96, 192))).astype(np.float32) for x in layout}
    levels = {"psnr": 20, "perceptual": level_count(bundle.model) - 20}

    def run(model, *levels):
        batch = jax.tree.map(lambda x: x.repeat(len(levels), axis=0), latents)
        apply = functools.partial(at_level(model, np.array(levels)).apply, method="synthesise")
        return jax.jit(apply)({"params": bundle.params()}, batch)

    both = run(bundle.model, *levels.values())
    for (tune, level), expected in zip(levels.items(), both, strict=True):
        assert np.std(expected) > 0.01
        (found,) = run(for_tuning(bundle.model.clone(looped=True), tune), level)
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["photo", "lossless"])
@pytest.mark.parametrize("cut", [tiling.transform_tiles, tiling.entropy_tiles])
def test_all_sizes_of_picture_share_one_canvas(name, cut):
    model = specimens.narrow_model(name)
    sizes = (1, 1), (1, 5000), (576, 576), (512, 768), (3024, 4032)
    assert len({tile.canvas for size in sizes for tile in cut(model, *size)}) == 1
