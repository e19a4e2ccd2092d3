"""Trains the weights `jpeg`, which takes 35 minutes of one CPU core.

python -m shipping.jpeg PHOTOS licjax/weights/jpeg.safetensors
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from PIL import Image
from tqdm import tqdm

from licjax.codec.bundle import Bundle
from licjax.compilation.compiler import compiler_options
from licjax.entropy import Logistic
from licjax.models import Params
from licjax.shipped.jpeg.model import Jpeg
from licjax.shipped.jpeg.surroundings import Band, Surroundings
from licjax.training.soap import scale_by_soap
from shipping.jpeg_photos import random_jpeg

MODEL, STEPS, LEARNING_RATE = Jpeg(), 15_000, 2.5e-3
_POOL_PHOTOS, _POOL_BATCHES = 140, 150
_LUMA_BLOCKS, _CHROMA_BLOCKS = 1024, 192  # Of each component, in a batch.
_HELD_OUT = 40  # Every such photo is kept for choosing the design.


def batches(photos: list[Path], rng: np.random.Generator) -> Iterator[list[Any]]:
    """Yields the examples for the two networks, each as surroundings, values and weights."""
    paths = itertools.chain.from_iterable(rng.permutation(np.array(photos)) for _ in itertools.count())
    while True:
        pools: list[list[Any]] = [[], []]
        for path in itertools.islice(paths, _POOL_PHOTOS):
            planes = random_jpeg(Image.open(path).convert("RGB"), rng)
            # Savings count by the file, so a block of a dense file weighs less.
            weight = (2 + 64 * np.mean(planes[0].blocks != 0)) ** -0.5
            for index in range(len(planes)):
                band, count = Band(planes, index, slice(None)), _CHROMA_BLOCKS if index else _LUMA_BLOCKS
                places = np.resize(
                    rng.permutation(len(band.blocks) - 1), -(-count * _POOL_BATCHES // _POOL_PHOTOS)
                )
                pools[index > 0].append((*band.known(places), np.full(len(places), weight, np.float32)))
        pooled = [jax.tree.map(lambda *parts: np.concatenate(parts), *pool) for pool in pools]
        sizes = _LUMA_BLOCKS, 2 * _CHROMA_BLOCKS
        orders = (rng.permutation(x * _POOL_BATCHES).reshape(-1, x) for x in sizes)
        for chosen in zip(*orders, strict=True):
            yield [
                jax.tree.map(lambda x, at=at: x[at], pool) for pool, at in zip(pooled, chosen, strict=True)
            ]


def bits(model: Jpeg, around: Surroundings, values: jax.Array) -> jax.Array:
    """Returns what a bound model charges for each block, in floats."""

    def count(_: None, distribution: Logistic, given: jax.Array) -> tuple[None, jax.Array, jax.Array]:
        return None, given, distribution.bits(given).sum(axis=1)

    return model.entropy_model(around, 1.0, count, None, values.astype(np.float32))[1].sum(axis=0)


def train(photos: list[Path], steps: int) -> Params:
    def loss(model: Jpeg, batch: list[Any]) -> jax.Array:
        luma, chroma = ((bits(model, around, values) * weights).mean() for around, values, weights in batch)
        return (luma + chroma) / 20

    def step(params: Params, moments: Any, batch: list[Any], rate: float) -> tuple[Params, Any, jax.Array]:
        value, gradients = jax.value_and_grad(lambda x: MODEL.apply({"params": x}, batch, method=loss))(
            params
        )
        directions, moments = optimiser.update(gradients, moments)
        return jax.tree.map(lambda x, y: x - rate * y, params, directions), moments, value

    source = batches(photos, np.random.default_rng(0))
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), scale_by_soap(b2=0.98))
    params = jax.jit(lambda batch: MODEL.init(jax.random.key(0), batch, method=loss))(next(source))["params"]
    moments, advance = optimiser.init(params), jax.jit(step, compiler_options=compiler_options())
    for index in (progress := tqdm(range(steps), mininterval=30)):
        rate = LEARNING_RATE * min((index + 1) / 50, (steps - index) / steps)
        params, moments, value = advance(params, moments, next(source), rate)
        progress.set_postfix(loss=float(value), refresh=False)
    return params


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--steps", type=int, default=STEPS)
    options = parser.parse_args()
    photos = [path for index, path in enumerate(sorted(options.photos.iterdir())) if index % _HELD_OUT]
    bundle = Bundle.of(MODEL, train(photos, options.steps), {"step": options.steps})
    options.output.write_bytes(bundle.in_float16().to_bytes())


if __name__ == "__main__":
    main()
