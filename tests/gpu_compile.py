"""Compiles every config at full size for an H100, without one, and reads the compiled text.

`make test-gpu-compile` runs it. It needs XLA's CUDA plugin and NVIDIA's compiler.
"""

import dataclasses
import importlib.util
import math
import re

import jax
import numpy as np
import pytest
from jax.experimental import topologies

from licjax.codec import payload, transforms
from licjax.codec.device_decoder import lowered
from licjax.codec.layout import blank_symbols, cut_latents, find_layout
from licjax.codec.rate import effort_of, tuning_at
from licjax.codec.sample_coder import OwnCoding
from licjax.codec.tiling import entropy_tiles, transform_tiles
from licjax.coder import get_coder
from licjax.compilation.compiler import float32_products, in_plain_forms
from licjax.entropy.integers import integer_variables
from licjax.models.capabilities import for_tuning, initial_params
from licjax.shipped.lossless.evidence import NUMBERS
from licjax.training.config_files import config_names, load_config
from licjax.training.soap import refreshed
from licjax.training.step import fresh_state, make_step

_DEVICE = {
    "cuda_compute_capability": "{major: 9 feature_extension: ACCELERATED_FEATURES}",
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 79 << 30,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 << 20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 227 << 10,
    "shared_memory_per_core": 228 << 10,
    **dict.fromkeys(["registers_per_core_limit", "registers_per_block_limit"], 1 << 16),
    **{f"block_dim_limit_{x}": (1 << bits) - 1 for x, bits in zip("xyz", (31, 16, 16), strict=True)},
    **{f"thread_dim_limit_{x}": size for x, size in zip("xyz", (1024, 1024, 64), strict=True)},
    **dict.fromkeys(["driver_version", "runtime_version", "compile_time_toolkit_version"], '"13.0.0"'),
    "dnn_version": '"9.19.0"',
}
_FIELDS = " ".join(f"{name}: {value}" for name, value in _DEVICE.items())
TARGET = f'gpu_device_info {{{_FIELDS}}} platform_name: "CUDA" dnn_version_info {{major: 9 minor: 19}}'
# Without a device there is no autotuner, and Triton's products have no default for some shapes.
OPTIONS = {
    "xla_gpu_autotune_level": 0,
    "xla_gpu_enable_triton_gemm": False,
    "xla_gpu_cuda_data_dir": importlib.util.find_spec("nvidia.cu13").submodule_search_locations[0],
}
CONFIGS = [name for name in config_names() if name != "li_roi"]  # It has li_tcae's model.


@pytest.fixture(scope="module")
def gpu():
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=TARGET, topology="1x1x1").devices
    with in_plain_forms(True):
        yield jax.sharding.SingleDeviceSharding(device)


def compiled(program, may_wait=False):
    """The device waits for the host at a branch, and at each turn of a loop of unknown length."""
    text = program.compile(OPTIONS).as_text()
    lines = text.splitlines()
    waits = [x for x in lines if " conditional(" in x or (" while(" in x and "known_trip_count" not in x)]
    assert not [x for x in lines if "callback" in x] and (may_wait or not waits)
    return text


def products(text):
    """The result types of the products, whether XLA or a library computes them."""
    return re.findall(
        r"= \(?(\w+)\[.*(?: dot\(| convolution\(|custom_call_target=\"__(?:cublas|cudnn))", text
    )


def written_bytes(text):
    """Adds up the float results of all kernels and library calls."""
    results = re.findall(r"= (.*?) (?:fusion|custom-call)\(", text[text.index("\nENTRY") :])
    arrays = re.findall(r"f(16|32)\[([\d,]+)\]", " ".join(results))
    return sum(int(bits) // 8 * math.prod(map(int, shape.split(","))) for bits, shape in arrays)


def params_of(model):
    shapes = jax.eval_shape(lambda: initial_params(model))
    return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)


def step_of(config, gpu):
    """It is of a stage with all the recipe's loss terms."""
    terms = tuple({term: 0 for stage in config.stages for term in stage.loss})
    stage = dataclasses.replace(config.stages[-1], loss=terms, frozen=(), without=(), crop_size=None)
    state = jax.eval_shape(lambda params: fresh_state(config, params, stage), params_of(config.model))
    pixels = np.zeros((config.batch_size, *[config.crop_size] * 2, 4 if config.box_weight else 3), np.uint8)
    if examples := getattr(config, "examples", 0):
        pixels = np.zeros((config.batch_size, examples, NUMBERS + 3), np.int16)
    step = make_step(config, stage, gpu, refreshes=False)
    return step.lower(state, pixels, 0, 1e-4, config.seed, config.distortion_weight), state


@pytest.mark.parametrize("name", config_names())
def test_a_training_step_has_no_loop_and_none_of_the_cpus_forms(name, gpu, monkeypatch):
    for form in (
        "cpu_convolution.correlate",
        "cpu_convolution.correlate_transposed",
        "phases.transposed",
        "sitewise._in_pieces",
    ):
        monkeypatch.setattr(f"licjax.ops.{form}", None)
    step, _ = step_of(load_config(name), gpu)
    text = compiled(step)
    # The passes of photo's entropy model stay one loop of a fixed length, which the host does not wait for.
    assert products(text) and (" while(" not in text or name == "photo")


@pytest.mark.parametrize("name", CONFIGS)
def test_coding_multiplies_integers_in_the_entropy_model_and_never_calls_the_host(name, gpu):
    model = load_config(name).model
    params = params_of(model)
    layout, variables = find_layout(model, params), {"params": params}
    symbols = blank_symbols(model, layout, 512, 768)

    def on_gpu(function, static, *arguments):
        with float32_products():
            return compiled(
                jax.jit(function, static_argnums=range(static), out_shardings=gpu).lower(*arguments),
                may_wait=name == "photo",  # A few times a tile, in loops that save minutes of compiling.
            )

    if name != "lossless":  # Its samples are its latent.
        tile, tuned = next(transform_tiles(model, 512, 768)), for_tuning(model, tuning_at(model, 0))
        tuned = tuned.clone(looped=True) if name == "photo" else tuned
        pixels, latents = np.zeros((1, *tile.canvas, 3), np.uint8), cut_latents(symbols, layout, tile)
        on_gpu(transforms._analyse.function, 2, tuned, effort_of(model), variables, pixels, tile.placement(0))
        on_gpu(transforms._synthesise.function, 2, tuned, tile.canvas, variables, latents, tile.placement(0))
    if isinstance(model, OwnCoding):  # Its entropy model stays on the host.
        assert not model.sample_coder(params, layout, get_coder("jax")).payload.on_device
        return
    tile = next(entropy_tiles(model, 512, 768))
    inputs = payload.Inputs(integer_variables(params), cut_latents(symbols, layout, tile), tile.placement(0))
    writing = on_gpu(payload._messages, 2, model, tile.canvas, inputs)
    words = inputs._replace(data={latent.name: np.zeros(100, np.uint16) for latent in layout})
    programs = lowered(model, tile.canvas, layout, get_coder("jax"), words, out_shardings=gpu)
    reading = "".join(compiled(x.begin) + compiled(x.step) for x in programs)
    assert set(products(writing)) == set(products(reading)) == {"s32"}


def test_soaps_bases_are_refreshed_without_a_call_for_each_q(gpu):
    _, state = step_of(load_config("lee_context", quick_start=True), gpu)
    text = compiled(jax.jit(refreshed, out_shardings=gpu).lower(state))
    assert "geqrf" in text and "orgqr" not in text and " while(" not in text


def test_bfloat16_lowers_the_memory_traffic_of_a_step(gpu):
    config = load_config("balle_hyperprior")
    full, half = (
        compiled(step_of(dataclasses.replace(config, transform_precision=x), gpu)[0])
        for x in ("float32", "bfloat16")
    )
    print(written_bytes(half) / written_bytes(full))
    assert written_bytes(half) < 0.7 * written_bytes(full)
