"""Trains the lossless model on single pixels, each with the evidence that its whole picture gave it."""

import functools

import numpy as np
from jaxtyping import Array, Float, Int16, Int32, UInt8

from licjax.compilation.compiler import on_host
from licjax.compilation.programs import program
from licjax.layers.canvas import Canvas
from licjax.models import Model, Params
from licjax.shipped.lossless.coding import ORDER
from licjax.shipped.lossless.evidence import NUMBERS, KnownPixels
from licjax.shipped.lossless.memory import TABLE_BITS
from licjax.shipped.lossless.scan import Adaptive, Scan

Examples = Int16[np.ndarray, "count numbers"]
"""Each is a packed `KnownPixels`, and then its weight in each colour."""

_CANVASES = ((304, 304), (512, 512))
_DULL = 16  # A pixel in a flat area is drawn this many times less often, and weighs as much more.


def examples_of(
    pixels: UInt8[np.ndarray, "height width 3"], count: int, rng: np.random.Generator
) -> Examples:
    """Draws examples from a window of the picture, which is scanned as a file's tile is."""
    top, left = (rng.integers(max(x - y, 0) + 1) for x, y in zip(pixels.shape, _CANVASES[-1], strict=False))
    window = pixels[top:, left:][: _CANVASES[-1][0], : _CANVASES[-1][1]]
    (height, width), colours = window.shape[:2], 3 if np.ptp(window, axis=2).any() else 1
    canvas = next(x for x in _CANVASES if x[0] >= height and x[1] >= width)
    samples = np.pad(window[..., ORDER[:colours]], [(0, canvas[0] - height), (0, canvas[1] - width), (0, 0)])
    with on_host():  # An accelerator would wait for the host at each step of the scan.
        found = np.asarray(_scanned(samples, np.array([height, width], np.int32)))

    weights = np.where(_is_dull(window), _DULL, 1).ravel()
    chosen = rng.choice(len(weights), count, p=1 / weights / (1 / weights).sum())
    steps, lanes = Scan.place(*np.divmod(chosen, width))
    examples = np.zeros((count, NUMBERS + 3), np.int16)
    examples[:, : found.shape[1]] = found[steps, :, lanes]
    examples[:, NUMBERS : NUMBERS + colours] = weights[chosen, None]
    return examples


def bits_of_examples(
    model: Model, params: Params, examples: Int16[Array, "batch count numbers"]
) -> Float[Array, "batch"]:
    """Returns the weighted mean bits of each picture's examples, which estimates its bits per pixel."""
    numbers = examples.reshape(-1, examples.shape[-1]).T
    known = KnownPixels.unpacked(numbers[:NUMBERS])
    model.bind({"params": params}).entropy_model.predictor(known)
    return (known.bits() * numbers[NUMBERS:]).reshape(3, *examples.shape[:2]).sum(axis=0).mean(axis=1)


@program(static=0)
def _scanned(
    samples: UInt8[Array, "height width colours"], filled: Int32[Array, "2"]
) -> Int16[Array, "steps numbers lanes"]:
    with Canvas((samples.shape[0], samples.shape[1]), filled).use():
        return Scan(Adaptive(8, TABLE_BITS), samples.shape, None).examples(samples)


def _is_dull(pixels: UInt8[np.ndarray, "height width 3"]) -> np.ndarray:
    """Marks the pixels that have the colour of their four nearest earlier neighbours."""
    colours = pixels @ np.array([1, 1 << 8, 1 << 16])
    alike = (colours == np.roll(colours, by, (0, 1)) for by in ((0, 1), (1, 1), (1, 0), (1, -1)))
    return functools.reduce(np.logical_and, alike)
