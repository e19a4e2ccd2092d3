"""Runs all checks of a model, in the order in which their faults are easiest to read."""

import jax
import numpy as np

from licjax.checks.entropy import check_causality, check_integers, check_scan, check_twins
from licjax.checks.harness import Harness
from licjax.checks.shapes import check_shapes
from licjax.codec.payload import OtherLatents
from licjax.codec.sample_coder import SampleCoder
from licjax.codec.tiling import padded
from licjax.codec.transforms import Transforms
from licjax.coder import get_coder
from licjax.data.demo import demo_photos
from licjax.errors import LicjaxError, naming
from licjax.images import read_picture
from licjax.models.capabilities import LosslessCoding, at_middle_level, initial_params, level_count
from licjax.models.model import Model, Params, require_model

_ODD_SIZES = ((1, 1), (1, 127), (65, 3), (100, 90))


def check(model: Model, params: Params | None = None) -> None:
    """Raises a `LicjaxError` that says what is wrong, if this model's files would not decode everywhere.

    Call it before a long training, on the model with small widths. It takes about a minute, to check that:

    - its methods fit together, and its `stride` is right;
    - its entropy model uses no float when it codes, and computes there what it does in training;
    - no distribution depends on a symbol that is not decoded yet;
    - the decoding scan agrees with the encoder's one pass;
    - pictures of odd sizes decode, and to the picture that training sees.

    Args:
        params: By default random ones, none of which is 0, so that every branch shows.
    """
    require_model(model)
    check_shapes(model)
    params = jittered(initial_params(model)) if params is None else params
    with naming(type(model).__name__):
        harness = Harness(model, params)
        check_integers(harness)
        check_causality(harness)
        check_integers(harness, scan=True)
        check_scan(harness)
        check_twins(harness)
        coder = SampleCoder.of(model, params, get_coder("jax"))
        _check_odd_sizes(model, coder)
        _check_training_picture(model, coder.transforms)


def jittered(params: Params, rng: np.random.Generator | None = None) -> Params:
    """Adds noise to every parameter, so that no bias or branch is 0."""
    draw = (rng or np.random.default_rng(0)).normal
    return jax.tree.map(
        lambda x: (np.asarray(x) + draw(0, 0.1 if x.ndim == 1 else 0.004, x.shape)).astype(np.float32), params
    )


def _check_odd_sizes(model: Model, coder: SampleCoder) -> None:
    lossless, level = isinstance(model, LosslessCoding), level_count(model) // 2
    for height, width in _ODD_SIZES:
        pixels = _photo(min(height, 20), min(width, 31)) if lossless else _photo(height, width)
        try:
            read = coder.payload.decode(coder.encode(pixels, level).payload, level, *pixels.shape[:2])
        except OtherLatents:
            raise LicjaxError(
                f"a picture of {pixels.shape[1]}x{len(pixels)} does not decode to the encoder's latents; "
                "keep them within the values that their distributions have"
            ) from None
        if lossless and not np.array_equal(coder.transforms.synthesise(read, level, pixels.shape), pixels):
            raise LicjaxError("it is called lossless, and changes a picture; make synthesise undo analyse")


def _check_training_picture(model: Model, transforms: Transforms) -> None:
    side = padded(16 if isinstance(model, LosslessCoding) else 128, model.stride)
    pixels, level = _photo(side, side), level_count(model) // 2
    run = jax.jit(lambda params, x: at_middle_level(model).apply({"params": params}, x)[0])
    with jax.default_matmul_precision("highest"):
        expected = 255 * np.clip(run(transforms.params, pixels[None] / np.float32(255))[0], 0, 1)
    found = transforms.synthesise(transforms.analyse(pixels, level, 0), level, pixels.shape)
    if np.mean(np.abs(found - expected) > 1) > 0.5:  # A latent that rounds the other way changes a patch.
        raise LicjaxError(
            "its files decode to another picture than the one that it trains on; make `forward` compute what "
            "analyse and synthesise do"
        )


def _photo(height: int, width: int) -> np.ndarray:
    return read_picture(demo_photos("evaluate")[0]).rgb()[40:, 150:][:height, :width]
