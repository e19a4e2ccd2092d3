import dataclasses
import functools

import flax.linen as nn
import jax
import numpy as np
import pytest
import specimens

from licjax import LicjaxError, functional, metrics
from licjax.models.capabilities import OwnSearch, level_count
from licjax.models.model import Forward
from licjax.recipes.photo import PhotoStage
from licjax.training import Config, Stage
from licjax.training.config_files import load_config
from licjax.training.objective import _pad_at_random, measure, score
from licjax.training.step import find_gradients, fresh_state, make_step

STAGE = Stage(steps=1, learning_rate=1)
CONFIG = Config(model=specimens.Plain(), stages=(STAGE,), distortion_weight=2.0, crop_size=192)
IMAGES = specimens.photo(192, 192)[None] / np.float32(255)
NOISY = IMAGES + np.random.default_rng(0).normal(0, 0.05, IMAGES.shape).astype(np.float32)


@pytest.mark.parametrize("metric", ["mse", "ms_ssim"])
def test_the_padded_area_adds_no_distortion_and_shares_no_bits(metric):
    config, (height, width) = dataclasses.replace(CONFIG, metric=metric), (173, 186)
    spoilt = NOISY.copy()
    spoilt[:, height:], spoilt[:, :, width:] = 7, -3
    result = Forward(spoilt, np.float32([5000]))
    scores = jax.jit(lambda size: measure(config, config.model, STAGE, result, IMAGES, None, size))(
        np.int32([height, width])
    )
    real = NOISY[:, :height, :width], IMAGES[:, :height, :width]
    mse = np.square(255 * np.subtract(*real)).mean(axis=(1, 2, 3))
    distortion = mse if metric == "mse" else 1 - jax.jit(metrics.ms_ssim)(*real)
    assert scores.bpp[0] == pytest.approx(5000 / (height * width))
    assert scores.loss[0] - scores.bpp[0] == pytest.approx(2 * float(distortion[0]), rel=1e-4)


def scorer(name, **options):
    model, stage = (
        specimens.narrow_model(name),
        PhotoStage(steps=1, learning_rate=1, quantiser="round", **options),
    )
    config, level = Config(model=model, stages=(stage,)), np.int32([level_count(model) // 2])
    return jax.jit(lambda params: score(config, params, specimens.photo(128, 128)[None], level, stage).scores)


@specimens.group("zhao_blockwise")
def test_a_stage_without_a_part_ignores_its_weights():
    params = specimens.bundle("zhao_blockwise").params()
    changed = params | {"fusion": jax.tree.map(lambda x: x + 0.1, params["fusion"])}
    for without in ((), ("fusion",)):
        scores = scorer("zhao_blockwise", without=without)
        assert (scores(params).psnr == scores(changed).psnr) == bool(without)


class Zeroing(OwnSearch, specimens.Plain):
    """Its search finds zeros."""

    def choose_latents(self, images, effort):
        return {"y": 0 * self.analysis(images)}


def test_a_stage_with_effort_trains_on_the_searchs_latents():
    params, pixels = specimens.bundle_of(specimens.Plain()).params(), specimens.photo(32, 32)[None]
    stage = PhotoStage(steps=1, learning_rate=1, quantiser="round", effort=1)
    scores = score(Config(model=Zeroing(), stages=(stage,)), params, pixels, np.int32([0]), stage).scores
    zeros = functional.bits(Zeroing(), params, {"y": np.zeros((4, 4, 6))})
    assert scores.bpp[0] == pytest.approx(float(zeros) / 32**2)
    assert scorer("photo", effort=1).eval_shape(specimens.bundle("photo").params()).bpp.shape == (1,)


def test_half_of_the_batches_lose_up_to_20_top_rows_and_left_columns_to_zeros():
    images = IMAGES[:, :32, :32]
    padded, sizes = jax.device_get(
        jax.vmap(lambda key: _pad_at_random(images, 20, key))(jax.random.split(jax.random.key(0), 400))
    )
    assert 160 < (sizes == 32).all(axis=1).sum() < 240 and set(sizes.ravel()) == set(range(12, 33))
    for result, (height, width) in zip(padded, sizes, strict=True):
        expected = np.pad(images[:, -height:, -width:], [(0, 0), (0, 32 - height), (0, 32 - width), (0, 0)])
        np.testing.assert_array_equal(result, expected)


def test_errors_inside_boxes_count_ninefold():
    emphasis = np.ones((1, 192, 192), np.float32)
    emphasis[:, :48] = 3
    scores = measure(
        CONFIG, CONFIG.model, STAGE, Forward(IMAGES + 1 / 255, np.float32([0])), IMAGES, emphasis
    )
    assert scores.loss[0] == pytest.approx(2 * (9 / 4 + 3 / 4), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "index", "moving"),
    [
        ("zhao_blockwise", 1, {"fusion"}),
        ("li_tcae", 2, {"entropy_model"}),
    ],
)
def test_frozen_parts_stay_bit_identical_through_their_stage(name, index, moving):
    recipe, bundle = load_config(name), specimens.bundle(name)
    model = bundle.model.clone(revive_centres=True) if name == "li_tcae" else bundle.model
    config, before = dataclasses.replace(recipe, model=model, metric="mse"), bundle.params()
    stage = recipe.stages[index]
    state, step = fresh_state(config, jax.tree.map(np.copy, before), stage), make_step(config, stage)
    for number in range(60 if name == "li_tcae" else 3):  # Long enough for dead levels to be due a reset.
        state, _ = step(state, specimens.photo(*[max(bundle.model.stride, 32)] * 2)[None], number, 0.01)
    same = jax.tree.map(lambda old, new: old.tobytes() == np.asarray(new).tobytes(), before, state.params)
    assert {part for part in same if not all(jax.tree.leaves(same[part]))} == moving


@specimens.group("photo")
@pytest.mark.parametrize(
    ("options", "trained", "first_level"),
    [({"tune": "perceptual"}, "eye_synthesis", 991), ({"without": ("eye_synthesis",)}, "synthesis", 0)],
)
def test_a_stage_draws_its_tunings_levels_and_trains_one_restoration(
    monkeypatch, options, trained, first_level
):
    stage = PhotoStage(
        steps=1, learning_rate=1, loss=("distortion",), frozen=("mapper", "entropy_model"), **options
    )
    config, drawn = Config(model=specimens.narrow_model("photo"), stages=(stage,), quantiser="round"), []

    def noting(config, params, pixels, level, *rest):
        jax.debug.callback(drawn.extend, level)
        return score(config, params, pixels, level, *rest)

    monkeypatch.setattr("licjax.training.step.score", noting)
    pixels = specimens.photo(128, 32).reshape(4, 32, 32, 3)
    found = jax.jit(lambda x: find_gradients(config, stage, x, pixels, 0))(specimens.bundle("photo").params())
    assert {part for part, x in found.gradients.items() if any(map(np.any, jax.tree.leaves(x)))} == {trained}
    jax.effects_barrier()
    assert np.histogram(drawn, 4, (first_level, level_count(config.model)))[0].tolist() == [1] * 4


def test_a_stage_cannot_take_a_tuning_that_the_model_lacks():
    with pytest.raises(LicjaxError, match="no tuning 'perceptual'; choose from psnr"):
        dataclasses.replace(CONFIG, stages=(PhotoStage(steps=1, learning_rate=1, tune="perceptual"),))


@functools.cache
def gradients(**options):
    config = dataclasses.replace(CONFIG, quantiser="round", batch_size=4, crop_size=32, **options)
    pixels = specimens.photo(128, 32).reshape(4, 32, 32, 3)
    run = jax.jit(lambda params: find_gradients(config, STAGE, params, pixels, 0))
    return run(specimens.bundle_of(config.model).params()), run.lower(
        specimens.bundle_of(config.model).params()
    )


def test_accumulating_over_micro_batches_gives_the_gradient_of_the_whole_batch():
    (whole, _), (parts, _) = gradients(), gradients(micro_batches=2)
    for one, other in zip(jax.tree.leaves(whole), jax.tree.leaves(parts), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4 * np.abs(one).max())


@pytest.fixture
def locations():
    """Programs name the module of each operation, which conftest.py turns off."""
    flag = "jax_include_full_tracebacks_in_locations"
    before = jax.config.values[flag]
    jax.config.update(flag, True)
    with nn.override_named_call(True):
        yield
    jax.config.update(flag, before)


def test_bfloat16_changes_the_transforms_a_little_and_leaves_the_entropy_model_in_float32(locations):
    (full, _), (half, program) = gradients(), gradients(transform_precision="bfloat16")
    assert "bf16" in program.as_text() and {x.dtype.name for x in jax.tree.leaves(half)} == {"float32"}
    np.testing.assert_allclose(half.scores.loss, full.scores.loss, rtol=0.02)

    bundle = specimens.bundle("raster")
    config = dataclasses.replace(CONFIG, model=bundle.model, transform_precision="bfloat16")
    step = jax.jit(lambda params, x: find_gradients(config, STAGE, params, x, 0))
    lowered = step.lower(bundle.params(), np.zeros((1, 32, 32, 3), np.uint8))
    lines = lowered.as_text(debug_info=True).splitlines()
    places = {line.split(" = ")[0] for line in lines if line.startswith("#loc") and "entropy_model" in line}
    inside = [line for line in lines if line.rpartition("loc(")[2].rstrip(")") in places]
    assert any("convolution" in line for line in inside) and not any("bf16" in line for line in inside)
