import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import specimens

import licjax
from licjax import functional, metrics
from licjax.models import Minnen2018

MODEL = Minnen2018(hidden=8, latent=12)
IMAGES = np.stack([specimens.photo(64, 128)[:, :64], specimens.photo(128, 64)[64:]]) / np.float32(255)


@pytest.fixture(scope="module")
def params():
    return functional.init(MODEL, fit_to=specimens.photo(256, 256))


def test_the_params_of_a_hand_written_optax_loop_write_a_file_that_decodes(tmp_path):
    model, optimiser = specimens.Stacked(), optax.adam(5e-3)

    def loss(params, key):
        latents = functional.analysis(model, params, IMAGES, key)
        error = functional.synthesis(model, params, latents) - IMAGES
        return functional.bits(model, params, latents).mean() / 64**2 + 0.01 * 255**2 * jnp.mean(error**2)

    @jax.jit
    def step(params, state, key):
        value, gradients = jax.value_and_grad(loss)(params, key)
        updates, state = optimiser.update(gradients, state)
        return optax.apply_updates(params, updates), state, value

    params, losses = functional.init(model), []
    state = optimiser.init(params)
    for key in jax.random.split(jax.random.key(0), 150):
        params, state, value = step(params, state, key)
        losses.append(value)
    assert losses[-1] < 0.2 * losses[0]

    pixels, codec = specimens.photo(64, 64), licjax.Codec.of(model, params)
    codec.save(tmp_path / "mine.safetensors")
    decoded = licjax.load(tmp_path / "mine.safetensors").decompress(codec.compress(pixels))
    expected = jax.jit(functional.forward, static_argnums=0)(model, params, pixels).reconstruction
    assert metrics.psnr(pixels, decoded) > 20
    assert np.abs(decoded - 255 * np.clip(expected, 0, 1)).max() < 0.51
    with pytest.raises(licjax.LicjaxError, match="overwrite=True"):
        codec.save(tmp_path / "mine.safetensors")


def test_vmap_over_pictures_and_over_parameters_gives_what_a_batch_gives(params):
    def bits(params, images):
        return functional.bits(MODEL, params, functional.analysis(MODEL, params, images))

    twice = jax.tree.map(lambda x: jnp.stack([x, x]), params)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(bits))(twice, IMAGES), jax.jit(bits)(params, IMAGES), rtol=1e-4
    )


def test_the_gradient_of_the_bits_reaches_the_picture_through_rounding(params):
    def bits(image):
        return functional.forward(MODEL, params, image).bits

    gradients = jax.jit(jax.vmap(jax.grad(bits)))(IMAGES)
    assert gradients.shape == IMAGES.shape and np.isfinite(gradients).all() and np.abs(gradients).min(3).any()


def test_a_codec_shows_the_latents_and_bits_of_the_pure_functions_and_of_its_file(params):
    codec, pixels = licjax.Codec.of(MODEL, params), specimens.photo(128, 128)
    seen = codec.inspect(pixels)
    latents = jax.jit(functools.partial(functional.analysis, codec.model))(codec.params, pixels)
    bits = jax.jit(functools.partial(functional.bits_by_position, MODEL))(params, seen.latents)
    for name in ("y", "z"):
        np.testing.assert_array_equal(seen.latents[name], latents[name])
        np.testing.assert_allclose(seen.bits[name], bits[name], atol=1e-3)
    assert seen.bit_map.shape == (8, 8)
    assert seen.bit_map.sum() == pytest.approx(sum(float(x.sum()) for x in bits.values()), rel=1e-4)
    assert seen.bit_map.sum() == pytest.approx(8 * (len(codec.compress(pixels)) - 20), rel=0.1)


def test_what_does_not_fit_is_refused_with_the_remedy(params):
    with pytest.raises(licjax.LicjaxError, match="multiples of 64"):
        functional.analysis(MODEL, params, IMAGES[:, :60])
    with pytest.raises(licjax.LicjaxError, match="not the parameters of this Minnen2018"):
        licjax.Codec.of(MODEL.clone(latent=6), params)


def test_floats_of_another_range_are_refused(params):
    with pytest.raises(licjax.LicjaxError, match=r"span 0 to 255; give floats in \[0, 1\]"):
        functional.forward(MODEL, params, np.float32(255) * np.eye(64)[..., None].repeat(3, 2))


def test_latents_of_your_own_make_a_file_that_the_model_decodes(params):
    codec, pixels = licjax.Codec.of(MODEL, params), specimens.photo(60, 50)
    latents = codec.inspect(pixels).latents
    assert codec.compress_latents(latents, (50, 60)) == codec.compress(pixels)
    edited = {name: x[None] + 1.2 for name, x in latents.items()}
    expected = functional.synthesis(MODEL, params, {name: x + 1 for name, x in latents.items()})
    assert np.abs(codec.decompress(codec.compress_latents(edited)) - 255 * expected.clip(0, 1)).max() < 0.51
    for change, cause in ((lambda x: x[..., 1:], "has the shape"), (lambda x: x * np.nan, "not finite")):
        with pytest.raises(licjax.LicjaxError, match=cause):
            codec.compress_latents(jax.tree.map(change, latents))
