"""Every config at full size: its arithmetic, a round trip, one training step, and a few with --quick-start.

    python -m benchmarks.full_size kodak/kodim01.png [--models li_ccn ...] [--only arithmetic|coding|step]
    python -m benchmarks.full_size kodak/kodim01.png --only start --data PHOTOS

The papers' models have their initial weights. A slow model gets the top left corner of the picture.
"""

import argparse
import dataclasses
import functools
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import best_rate, measure
from benchmarks.weights import shipped_or_initial
from licjax.codec.tiling import entropy_tiles
from licjax.evaluation.cost import cost_of
from licjax.images import read_picture
from licjax.models.capabilities import LosslessCoding, initial_params, level_count
from licjax.pipeline.pipeline import Pipeline
from licjax.training import Stage
from licjax.training.config_files import config_names, load_config
from licjax.training.data import TrainingData
from licjax.training.start import sample_size, started
from licjax.training.step import fresh_state, make_step

_MOST_PRODUCTS = 5e11
_START_STEPS, _START_PRODUCTS, _HELD_OUT_BATCHES = 120, 1.1e10, 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--models", nargs="+", default=config_names())
    parser.add_argument("--only", choices=("arithmetic", "coding", "step", "start"))
    parser.add_argument("--data", type=Path, help="photos for the quick start (default: the demonstration's)")
    arguments = parser.parse_args()
    rate = best_rate()
    print(f"best convolution: {2 * rate / 1e9:.0f} GFLOP/s")
    parts: dict = {"arithmetic": _arithmetic, "coding": functools.partial(_coding, rate), "step": _step}
    parts["start"] = functools.partial(_quick_start, arguments.data)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for part in [arguments.only] if arguments.only else parts:
            for name in arguments.models:
                print(f"{name}: {pool.submit(parts[part], name, arguments.picture).result()}", flush=True)


def _arithmetic(name: str, picture: Path) -> str:
    config = load_config(name)
    size = read_picture(picture).pixels.shape[:2]
    work, tile = cost_of(config.model, *size), next(entropy_tiles(config.model, *size))
    steps = cost_of(config.model, *map(int, tile.placement(0).filled)).steps
    products = work.analysis_kmac, work.entropy_kmac, work.synthesis_kmac
    # A gradient costs two more passes. Frozen parts make this an upper bound.
    recipe = 6e3 * sum(products) * config.steps * config.batch_size * config.crop_size**2
    return (
        f"{work.parameters / 1e6:.2f} M parameters; {' / '.join(f'{x:.1f}' for x in products)} kMAC "
        f"per pixel (analysis / entropy / synthesis); steps {' + '.join(map(str, steps)) or 1}; "
        f"recipe {recipe / 1e18:.3g} EFLOP"
    )


def _coding(rate: float, name: str, picture: Path) -> str:
    model, pixels = load_config(name).model, read_picture(picture).rgb()
    bundle = shipped_or_initial(name)
    work = cost_of(model, *pixels.shape[:2])
    products = 1e3 * (work.entropy_kmac + work.synthesis_kmac)
    effort = 1e3 * (4 * work.entropy_kmac + work.synthesis_kmac)
    for side in (256, 128, 64):
        if effort * pixels[..., 0].size > _MOST_PRODUCTS:
            pixels = pixels[:side, :side]
    (transforms, coder), place = Pipeline(bundle).sample_coder(), (level_count(model) // 2, *pixels.shape[:2])
    results: dict = {}
    parts = {
        "analysis": lambda: transforms.analyse(pixels, place[0], 2),
        "write": lambda: coder.encode(results["analysis"], *place),
        "read": lambda: coder.decode(results["write"], *place),
        "synthesis": lambda: transforms.synthesise(results["read"], place[0], pixels.shape),
    }
    repeats = 3 if effort * pixels[..., 0].size < _MOST_PRODUCTS / 4 else 1
    times = {key: measure(lambda key=key: results.update({key: parts[key]()}), repeats) for key in parts}  # type: ignore[misc]
    np.testing.assert_equal(results["read"], results["analysis"])
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    one_pass = measure(lambda: coder.estimate(results["read"], *place).bits, repeats).median
    analysis, write, read, synthesis = (time.median for time in times.values())
    return (
        f"{place[2]}x{place[1]}; encode {analysis + write:.2f} s; decode {read + synthesis:.2f} s, "
        f"{(read + synthesis) * rate / (products * pixels[..., 0].size):.1f}x the limit; "
        f"compile {sum(time.compilation for time in times.values()):.0f} s; {memory / 1e9:.1f} GB; "
        f"scan {read:.2f} s, {read / write:.1f}x the integer pass, {read / one_pass:.1f}x the float pass"
    )


def _step(name: str, picture: Path) -> str:
    """On one small crop, with every term of the recipe's losses."""
    recipe = load_config(name)
    config = dataclasses.replace(recipe, batch_size=1)
    stage = Stage(steps=1, learning_rate=1, loss=tuple({term for x in config.stages for term in x.loss}))
    side = 192 if config.metric == "ms_ssim" else max(config.model.stride, 64)
    pixels = read_picture(picture).rgb()[None, :side, :side]
    pixels = np.concatenate([pixels, pixels[..., :1] > 128], axis=-1) if config.box_weight else pixels
    before = jax.device_get(initial_params(config.model))
    state, scores = make_step(config, stage)(
        fresh_state(config, jax.tree.map(np.copy, before)), pixels, 0, 1e-4
    )
    moved = jax.tree.leaves(
        jax.tree.map(lambda old, new: bool((old != np.asarray(new)).any()), before, state.params)
    )
    if state.skipped or not any(moved):
        sys.exit(f"{name}: the step was not finite, or moved nothing")
    return f"one step on {side}x{side}: loss {scores.loss[0]:.4g}, {sum(moved)} of {len(moved)} tensors moved"


def _quick_start(data: Path | None, name: str, picture: Path) -> str:
    """A short run on small crops, with every term of the losses, and its loss on held-out crops around it."""
    recipe = load_config(name, quick_start=True)
    side = (
        192
        if recipe.metric == "ms_ssim"
        else max(recipe.model.stride, 32 if isinstance(recipe.model, LosslessCoding) else 64)
    )
    terms = tuple(sorted({term for x in recipe.stages for term in x.loss}))
    rate = min(max(x.sampled_rates()) for x in recipe.stages)
    work = cost_of(recipe.model, side, side)
    products = 1e3 * side**2 * (work.analysis_kmac + work.entropy_kmac + work.synthesis_kmac)
    count = int(np.clip(_START_PRODUCTS // products, 1, 4))
    # Guo's post-filter would take an hour, so there the run is of the recipe's first stage.
    without = recipe.stages[0].without if products > 10 * _START_PRODUCTS else ()
    stage = Stage(steps=_START_STEPS, learning_rate=rate, loss=terms, without=without).shortened(rate)
    config = dataclasses.replace(recipe, stages=(stage,), crop_size=side, batch_size=count, box_weight=None)
    photos = TrainingData(data, side, grey=config.grey)
    params = initial_params(config.model)
    if config.start == "transform":
        params = started(config, params, next(photos.batches(sample_size(config), 0, 0, 1)))
    step, state = make_step(config, stage), fresh_state(config, jax.tree.map(jnp.array, params), stage)

    def held_out_loss() -> float:
        """By the step itself, on a copy of the state, which saves compiling another program."""
        held_out = photos.validation()
        crops = held_out[np.arange(_HELD_OUT_BATCHES * count).reshape(-1, count) % len(held_out)]
        return float(np.mean([step(jax.tree.map(jnp.copy, state), x, 0, 0.0)[1].loss for x in crops]))

    before, skipped = held_out_loss(), 0
    for index, batch in enumerate(photos.batches(count, 0, 0, stage.steps)):
        state, _ = step(state, batch, index, stage.learning_rate_at(index))
        skipped += bool(state.skipped)
    after = held_out_loss()
    report = f"{stage.steps} steps on {count}x{side}x{side}: loss {before:.4g} to {after:.4g}"
    report += "".join(f", without {part}" for part in without)
    if skipped or not after < before:
        sys.exit(f"{name}: {report}, with {skipped} skipped")
    return f"{report}, none skipped"


if __name__ == "__main__":
    main()
