"""Photos with a history: fewer colours, dither, stretched levels, another colour space, or JPEG."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from licjax.images import as_picture
from licjax.pipeline.sample_kinds import kind_of

_SIDE = 512


def pictures(rng: np.random.Generator, photos: list[Path]) -> Iterator[Image.Image]:
    changes = [
        reduced,
        reduced,
        _on_a_lattice,
        _on_a_lattice,
        _stretched,
        _once_jpeg,
        _resized,
        _noisy,
        _mask,
    ]
    sizes = np.array([path.stat().st_size for path in photos])
    while True:
        image = Image.open(photos[rng.choice(len(photos), p=sizes / sizes.sum())]).convert("RGB")
        size = [min(side, _SIDE) for side in image.size]
        left, top = (int(rng.integers(side - own + 1)) for side, own in zip(image.size, size, strict=True))
        yield changes[rng.integers(len(changes))](rng, image.crop((left, top, left + size[0], top + size[1])))


def reduced(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    """Grey, or with a palette. The model sees a palette's ranks, unless it was applied before."""
    dither = Image.Dither(int(rng.choice([Image.Dither.NONE, Image.Dither.FLOYDSTEINBERG])))
    if (kind := rng.choice(["grey", "bits", "ranks", "colours"], p=[0.35, 0.1, 0.4, 0.15])) == "grey":
        return image.convert("L")
    palette = image.quantize(int(rng.choice([4, 16, 64, 256, 256])), Image.Quantize.FASTOCTREE)
    image = (
        image.convert("1", dither=dither)
        if kind == "bits"
        else image.quantize(palette=palette, dither=dither)
    )
    if kind == "colours":
        return image.convert("RGB")
    picture = as_picture(image)
    return Image.fromarray(kind_of(picture).split(picture)[0][..., 0])


def _on_a_lattice(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    """As from video or a scanner that held luma and chroma in steps of its own."""
    luma = rng.dirichlet([30, 60, 12])
    steps = np.exp(rng.uniform(0, [0.5, 0.8, 0.8])) * [1, 1.2, 1.2]
    matrix = np.stack([luma, [0, 0, 1] - luma, [1, 0, 0] - luma]) / steps[:, None]
    return _image(np.rint(_dithered(rng, image) @ matrix.T) @ np.linalg.inv(matrix).T)


def _stretched(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    """Curves that were applied to 8 bits leave gaps between the levels."""
    steps, power = rng.uniform(1, 3, rng.choice([1, 3])), rng.uniform(0.7, 1.4)
    levels = np.rint(255 * (_dithered(rng, image).clip(0, 255) / 255) ** power / steps) * steps
    result = _image(255 * (levels / 255) ** (1 / power))
    return result.convert("L") if len(steps) == 1 and rng.random() < 0.3 else result


def _once_jpeg(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    file = io.BytesIO()
    image.save(file, "JPEG", quality=int(rng.integers(70, 99)), subsampling=int(rng.choice([0, 2])))
    return Image.open(file)


def _resized(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    side = round(min(image.size) / rng.choice([1.3, 1.6, 2, 2, 3]))
    return image.resize(image.size, Image.Resampling(int(rng.integers(4))), (0, 0, side, side))


def _noisy(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    shape = (image.height, image.width, rng.choice([1, 3]))
    return _image(np.asarray(image) + rng.normal(0, np.exp(rng.uniform(-0.5, 2.5)), shape))


def _mask(rng: np.random.Generator, image: Image.Image) -> Image.Image:
    """Like the alpha of a cut-out."""
    coarse = image.convert("F").reduce(int(rng.integers(2, 24))).resize(image.size, Image.Resampling.BICUBIC)
    return _image(128 + (np.asarray(coarse) - np.median(np.asarray(coarse))) * np.exp(rng.uniform(1, 6)))


def _dithered(rng: np.random.Generator, image: Image.Image) -> np.ndarray:
    return np.asarray(image) + rng.uniform(-0.5, 0.5, (image.height, image.width, 3))


def _image(values: np.ndarray) -> Image.Image:
    return Image.fromarray(np.rint(values).clip(0, 255).astype(np.uint8))
