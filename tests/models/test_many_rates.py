import jax
import numpy as np
import pytest
import specimens

import licjax
from licjax import functional
from licjax.errors import LicjaxError
from licjax.layers import Quantised
from licjax.layers.quantisers import quantise
from licjax.metrics import psnr
from licjax.models import LiBitPlanes, LiCCN, ManyRates, Wu2021, Zhao2021
from licjax.models.capabilities import at_level, level_count
from licjax.training import Config, Stage

GAINS = [(0.5, 1), (3, 100)]
PHOTO = specimens.photo(32, 40)


class Beside(ManyRates, specimens.Plain):
    pass


class Overriding(Beside):
    def analyse(self, images, quantise):
        return {"y": quantise(self.analysis(images - 0.5))}

    def synthesise(self, latents):
        return (super().synthesise(latents) + super().synthesise(latents)) / 2

    def forward(self, images, mode):
        return self.decode({"y": quantise(self.analysis(images - 0.5))})


@pytest.mark.parametrize("kind", [Beside, Overriding])
@pytest.mark.parametrize(("gain", "quality"), GAINS)
def test_a_level_scales_the_quantisers_step_once_however_the_methods_call_each_other(kind, quality, gain):
    model, params = kind(rate_range=(0.25, 9)), specimens.bundle_of(specimens.Plain()).params()
    scaled = params | {
        "analysis": {name: x * gain for name, x in params["analysis"].items()},
        "synthesis": params["synthesis"] | {"kernel": params["synthesis"]["kernel"] / gain},
    }

    @jax.jit
    def run(images):
        expected = functional.forward(specimens.Plain(), scaled, images)
        return functional.forward(model, params, images, quality=quality), expected

    found, expected = run(PHOTO)
    np.testing.assert_allclose(found.bits, expected.bits, rtol=1e-4)
    np.testing.assert_allclose(found.reconstruction, expected.reconstruction, atol=1e-5)


def test_each_picture_of_a_batch_has_its_own_level_also_in_blocks():
    model = type("Blocks", (ManyRates, Zhao2021), {})(hidden=2, latent=2, fusion_width=None)
    params, images = specimens.drawn_params(model), np.tile(specimens.photo(128, 128) / 255, (2, 1, 2, 1))

    @jax.jit
    def unrounded(images):
        bound = at_level(model, np.int32([0, level_count(model) - 1])).bind({"params": params})
        return bound.analyse(images, lambda x: Quantised(x, x))["y"].value

    low, high = unrounded(images)
    np.testing.assert_allclose(high, 6 * low, atol=1e-4)


def test_a_users_model_trains_for_all_rates_and_takes_a_quality_or_a_size(tmp_path):
    stages = (Stage(steps=150, learning_rate=5e-3),)
    config = Config(model=Beside(), stages=stages, distortion_weight=0.001, batch_size=4, crop_size=32)
    codec, pixels = licjax.train(config, tmp_path / "run"), specimens.photo(128, 128)
    low, high = (codec.compress(pixels, quality=x) for x in (1, 100))
    assert len(high) > 1.3 * len(low)
    assert psnr(pixels, codec.decompress(high)) > psnr(pixels, codec.decompress(low))
    size = (len(low) + len(high)) / 2
    assert 0.97 * size <= len(codec.compress(pixels, bpp=8 * size / 128**2)) <= size


def test_the_gain_reaches_a_part_through_any_of_its_methods():
    model = type("Enhanced", (ManyRates, Wu2021), {})(hidden=2, latent=2, enhancer_width=None)
    params, y = specimens.drawn_params(model), np.ones((1, 1, 1, 2), np.float32)
    run = jax.jit(lambda y: [functional.synthesis(model, params, {"y": g * y}, quality=q) for g, q in GAINS])
    np.testing.assert_allclose(*run(y), atol=1e-5)


def test_what_a_gain_cannot_serve_is_refused():
    with pytest.raises(LicjaxError, match="two rising numbers"):
        Beside(rate_range=(2, 1))
    for base, sizes in ((LiBitPlanes, {}), (LiCCN, {"hidden": 4})):
        with pytest.raises(LicjaxError, match="Unfit cannot serve many rates"):
            functional.init(type("Unfit", (ManyRates, base), {})(**sizes))


def test_the_pure_functions_take_a_traced_quality_for_each_picture():
    params, qualities = specimens.bundle_of(Beside()).params(), np.float32([1, 62.5])
    run = jax.jit(
        lambda quality: functional.forward(Beside(), params, np.stack([PHOTO] * 2), quality=quality).bits
    )
    each = [functional.forward(Beside(), params, PHOTO, quality=float(x)).bits for x in qualities]
    np.testing.assert_allclose(run(qualities), each, rtol=1e-5)
    assert each[0] < each[1]
    with pytest.raises(LicjaxError, match="quality is 0"):
        functional.forward(Beside(), params, np.stack([PHOTO] * 2), quality=[50, 0])
