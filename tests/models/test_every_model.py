"""The properties that every config's model must have.

`make test-tfc` runs the golden files too, which checks them between two versions of JAX and two coders.
"""

import dataclasses
import functools
import re

import golden_files
import jax
import jax.export
import numpy as np
import pytest
import specimens

from licjax.checks.entropy import check_causality, check_integers, check_scan, check_twins
from licjax.checks.harness import Harness
from licjax.codec import payload
from licjax.codec.bundle import Bundle
from licjax.codec.container import Container
from licjax.codec.layout import by_position, find_layout
from licjax.codec.tiling import transform_tiles
from licjax.coder import get_coder
from licjax.entropy import Gaussian
from licjax.entropy.integers import integer_variables
from licjax.images import Picture
from licjax.layers import pooling
from licjax.models.capabilities import LosslessCoding, at_level, level_count, optional_parts_of
from licjax.pipeline.pipeline import Pipeline
from licjax.recipes.lossless import LosslessConfig
from licjax.shipped.lossless.evidence import NUMBERS
from licjax.training import Stage
from licjax.training.config import within_parts
from licjax.training.config_files import config_names, load_config
from licjax.training.step import fresh_state, make_step


def each(names):
    """A model's tests share compiled programs, so they run in one process."""
    return pytest.mark.parametrize("name", [pytest.param(x, marks=specimens.group(x)) for x in names])


def but(names, *others):
    return [name for name in names if name not in others]


MODELS = but(specimens.NAMES, "li_roi")
CONFIGS = but(config_names(), "li_roi")
# The others have no spatial transforms, or those of lee_hybrid.
TRANSFORMS = but(CONFIGS, "balle_hyperprior", "minnen_joint", "lee_context", "lossless", "li_ccn_lossless")


def test_li_roi_needs_no_tests_of_its_own_since_it_has_the_model_of_li_tcae():
    assert type(load_config("li_roi").model) is type(load_config("li_tcae").model)


@pytest.fixture(scope="module")
def harness_of():
    return functools.cache(
        lambda name: Harness(specimens.narrow_model(name), specimens.bundle(name).params())
    )


@each(MODELS)
def test_no_distribution_depends_on_a_symbol_of_the_same_or_a_later_step(name, harness_of):
    harness = harness_of(name)
    check_causality(harness)
    moved = harness.moved(harness.read(0)[0], harness.read(1)[0]).values()
    assert np.any([x.any(axis=(1, 2, 3, 4)) for x in moved], axis=0).all(), "it must read its context at all"


@each(MODELS)
def test_the_scan_asks_for_exactly_the_rows_of_the_all_at_once_pass(name, harness_of):
    check_scan(harness_of(name))
    assert max(len(np.unique(rows)) for rows in harness_of(name).read(2)[1].values()) > 10


@each(MODELS)
def test_coding_involves_no_floating_point_number_and_computes_what_training_does(name, harness_of):
    for scan in (False, True):
        check_integers(harness_of(name), scan=scan)
    check_twins(harness_of(name))


@specimens.group("guo_3d_context")
def test_guos_second_group_depends_on_the_first_at_the_same_position_and_not_the_reverse(harness_of):
    harness = harness_of("guo_3d_context")
    latents = harness.read(0)[0]
    for group, expected in enumerate([[False, True], [False, False]]):
        changed = latents["y"].copy()
        changed[:, 3, 4, 3 * group : 3 * group + 3] += 5
        moved = harness.moved(latents, latents | {"y": changed})["y"][:, :, 3, 4]
        assert moved.reshape(2, -1, 2, 3).any(axis=(1, 3)).tolist() == [expected, expected]


@specimens.group("zhao_blockwise")
def test_a_zhao_block_depends_on_no_other_and_all_decode_in_29_steps(harness_of):
    harness = harness_of("zhao_blockwise")
    latents, context = harness.read(0)[0], {name: x.copy() for name, x in harness.read(1)[0].items()}
    blocks = {name: np.s_[:, n : 2 * n, n : 2 * n] for name, n in (("y", 8), ("z", 2), ("mean", 1))}
    for name, block in blocks.items():
        context[name][block] = latents[name][block]
    moved = harness.moved(latents, context)
    assert moved["y"].any()
    assert not any(either[block].any() for name, block in blocks.items() for either in moved[name])
    assert len(np.unique(harness.write(latents, latents).steps["y"])) == 29

    pipeline, pixels = specimens.pipeline("zhao_blockwise"), specimens.photo(256, 256)
    altered = 255 - pixels
    altered[128:, 128:] = pixels[128:, 128:]
    first, second = (pipeline.sample_coder().transforms.analyse(x, 0, 0) for x in (pixels, altered))
    assert all((first[name][block[1:]] == second[name][block[1:]]).all() for name, block in blocks.items())
    assert (first["mean"][1, 1] == np.rint(pixels[128:, 128:].mean(axis=(0, 1)))).all()


@each(MODELS)
def test_pictures_of_odd_sizes_decode_to_the_encoders_latents(name):
    pipeline = specimens.pipeline(name)
    lossless = isinstance(pipeline.bundle.model, LosslessCoding)
    for height, width in (
        [(1, 1), (1, 31), (17, 3), (20, 30)] if lossless else [(1, 1), (1, 127), (65, 3), (100, 128)]
    ):
        pixels = specimens.photo(height, width)
        container, written = specimens.encode(pipeline, Picture(pixels), effort=0)
        picture, read = pipeline.decode(Container.unpack(container.pack()))
        np.testing.assert_equal(read, written)
        assert picture.pixels.shape == (height, width, 3)
        assert not lossless or (picture.pixels == pixels).all()
    assert any(latent.any() for latent in written.values())


def golden_marks(name):
    """The deep contexts of these weights take long to compile, and narrower ones have golden files too."""
    slow = name.endswith("_trained") and name.startswith(("li_", "guo"))
    return [specimens.group(name), *[pytest.mark.machines] * slow]


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=golden_marks(x.split("/")[1])) for x in golden_files.CASES]
)
def test_a_golden_file_decodes_and_is_written_again_byte_for_byte(case, coder_name):
    assert golden_files.compare(case, coder_name) == golden_files.SAME


@each(CONFIGS)
def test_the_codec_on_its_canvas_gives_the_float_models_picture_and_rate(name):
    bundle, (transforms, coder) = specimens.bundle(name), specimens.pipeline(name).sample_coder()
    in_blocks = name == "zhao_blockwise"
    size = (
        (20, 30)
        if isinstance(bundle.model, LosslessCoding)
        else (max(64, bundle.model.stride), 256 if in_blocks else 128)
    )
    pixels, level = specimens.photo(*size), level_count(bundle.model) // 2
    model = at_level(bundle.model, np.int32([level]))
    reconstruction, bits = jax.jit(lambda params, x: model.apply({"params": params}, x)[:2])(
        bundle.params(), pixels[None] / np.float32(255)
    )
    symbols = transforms.analyse(pixels, level, effort=0)
    decoded = transforms.synthesise(symbols, level, pixels.shape)
    assert np.abs(decoded - np.clip(np.asarray(reconstruction[0]), 0, 1) * 255).max() < 0.51
    charged, means, scales = coder.estimate(symbols, level, *size)
    assert by_position(charged).sum() == pytest.approx(float(bits[0]), rel=1e-4)
    if in_blocks:
        assert means.keys() == {"y"}
        again = Gaussian(means["y"], scales["y"]).bits(np.float32(symbols["y"]))
        np.testing.assert_allclose(again, charged["y"], atol=1e-2)


@each(TRANSFORMS)
def test_tiles_leave_no_seams(name, monkeypatch):
    model, (transforms, _) = specimens.narrow_model(name), specimens.pipeline(name).sample_coder()
    side, level = max(3 * model.margin, 128), level_count(model) // 2
    pixels = specimens.photo(100, min(2 * side, 1024) - 30)
    pixels[:, side:] //= 8  # Unlike halves show whatever a transform pools over its tile alone.
    (one,) = transform_tiles(model.clone(tile=max(model.tile, min(2 * side, 1024))), *pixels.shape[:2])
    monkeypatch.setattr("licjax.codec.transforms.transform_tiles", lambda *_: [one])
    expected = transforms.analyse(pixels, level, effort=0)
    whole = transforms.synthesise(expected, level, pixels.shape)

    several = transform_tiles(model.clone(tile=side), *pixels.shape[:2])
    tiles = [dataclasses.replace(tile, canvas=one.canvas) for tile in several]  # That saves compiling again.
    assert len(tiles) > 1
    monkeypatch.setattr("licjax.codec.transforms.transform_tiles", lambda *_: tiles)
    symbols = transforms.analyse(pixels, level, effort=0)
    finest = max(symbols, key=lambda key: symbols[key].size)
    assert np.mean(symbols[finest] != expected[finest]) < 1e-3  # A float may fall the other side of a half.
    assert np.abs(whole.astype(int) - transforms.synthesise(expected, level, pixels.shape)).max() <= 1


@specimens.group("guo_3d_context")
def test_guos_post_filter_gates_all_tiles_alike(monkeypatch):
    """With a filter as strong as a trained one, whose gates depend on what they pool."""
    model, params = (
        specimens.narrow_model("guo_3d_context"),
        jax.tree.map(np.copy, specimens.bundle("guo_3d_context").params()),
    )
    params["post_filter"]["Conv_2"]["kernel"] *= 30
    for layer in params["post_filter"]["BlockAttention_0"].values():
        layer["kernel"] = 2 * np.abs(layer["kernel"]) if layer["kernel"].ndim == 2 else layer["kernel"]
    transforms, pixels = (
        Pipeline(Bundle.of(model, params)).sample_coder().transforms,
        specimens.photo(100, 994),
    )
    pixels[:, 300:] = 0
    symbols = transforms.analyse(pixels, 0, effort=0)
    whole = transforms.synthesise(symbols, 0, pixels.shape).astype(int)

    (one,) = transform_tiles(model, 100, 994)
    tiles = [
        dataclasses.replace(x, canvas=one.canvas) for x in transform_tiles(model.clone(tile=576), 100, 994)
    ]
    monkeypatch.setattr("licjax.codec.transforms.transform_tiles", lambda *_: tiles)
    assert np.abs(whole - transforms.synthesise(symbols, 0, pixels.shape)).max() <= 1
    monkeypatch.setattr(pooling, "together", lambda first, second: second)
    assert np.abs(whole - transforms.synthesise(symbols, 0, pixels.shape)).max() > 1, (
        "one tile's pool must show"
    )


@each(config_names())
@pytest.mark.machines
def test_the_training_step_and_the_decoding_scan_lower_for_gpus_and_tpus(name, monkeypatch):
    """The step is of a stage with every loss term and the most padding of the recipe."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    bundle, recipe = specimens.bundle(name), load_config(name)
    config, model, params = dataclasses.replace(recipe, model=bundle.model), bundle.model, bundle.params()
    for stage in recipe.stages:
        within_parts(params, stage.frozen, optional_parts_of(model))
    stage = Stage(
        steps=1,
        learning_rate=1,
        loss=tuple({term for stage in recipe.stages for term in stage.loss}),
        random_padding=max(stage.random_padding for stage in recipe.stages),
    )
    state = jax.eval_shape(lambda: fresh_state(config, params))
    pixels = jax.ShapeDtypeStruct(
        (2, config.crop_size, config.crop_size, 4 if config.box_weight else 3), np.uint8
    )
    if isinstance(config, LosslessConfig):
        pixels = jax.ShapeDtypeStruct((2, config.examples, NUMBERS + 3), np.int16)
    step = jax.export.export(make_step(config, stage), platforms=["cuda", "tpu"])(state, pixels, 0, 1e-4)
    after, scores = jax.tree.unflatten(step.out_tree, step.out_avals)
    assert jax.tree.map(np.shape, after) == jax.tree.map(np.shape, state) and scores.loss.shape == (2,)
    products = [x for x in step.mlir_module().splitlines() if re.search(r"\.(dot_general|convolution)", x)]
    assert products and all("HIGH" in x for x in products), "a TPU would multiply these in bfloat16"

    layout = find_layout(model, params)
    decode = jax.jit(functools.partial(payload._decoded, model, (128, 128), layout, get_coder("jax")))
    words = {latent.name: np.zeros(100, np.uint16) for latent in layout}
    placement = next(transform_tiles(model, 128, 128)).placement(0)
    inputs = payload.Inputs(integer_variables(params), words, placement)
    scan = jax.export.export(decode, platforms=["cuda", "tpu"])(inputs)
    assert scan.platforms == ("cuda", "tpu") and "stablehlo.while" in scan.mlir_module()
