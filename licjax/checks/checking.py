"""Runs all checks of a model, in the order in which their faults are easiest to read."""

import jax
import numpy as np

from licjax.checks.entropy import check_causality, check_integers, check_scan, check_twins
from licjax.checks.files import FileCheck, photo
from licjax.checks.harness import Harness
from licjax.checks.shapes import check_shapes
from licjax.codec.payload import OtherLatents
from licjax.codec.sample_coder import SampleCoder
from licjax.codec.workers import meanwhile
from licjax.coder import get_coder
from licjax.compilation.compiler import running_once
from licjax.errors import LicjaxError, naming
from licjax.evaluation.cost import cost_of
from licjax.models.capabilities import LosslessCoding, initial_params, level_count
from licjax.models.model import Model, Params, require_model

_ODD_SIZES = ((1, 1), (1, 127), (65, 3), (100, 90))
_CAUSAL_STEPS = 5
_LIGHT_KMAC = 30  # Up to this, optimising an entropy model takes longer than running it without.

_passed: set[Model] = set()


def check(model: Model, params: Params | None = None) -> None:
    """Raises a `LicjaxError` that says what is wrong, if this model's files would not decode everywhere.

    Training runs all but the last of these before its first step. They check that:

    - its methods fit together, and its `stride` is right;
    - its entropy model uses no float when it codes, and computes there what it does in training;
    - no distribution depends on a symbol that is not decoded yet;
    - the decoding scan agrees with the encoder's one pass;
    - its latents are whole numbers, and its transforms see no further than its `margin`;
    - a picture larger than a tile decodes to the pixels, and takes the bits, that training sees;
    - pictures of odd sizes decode.

    Args:
        params: By default random ones, none of which is 0, so that every branch shows.
    """
    require_model(model)
    check_shapes(model)
    params = _awakened(initial_params(model)) if params is None else params
    _check_all_but_sizes(model, params)
    with naming(type(model).__name__):
        _check_odd_sizes(model, SampleCoder.of(model, params, get_coder("jax")))


def check_before_training(model: Model, first_params: Params) -> None:
    if model not in _passed:
        _check_all_but_sizes(model, _awakened(first_params), _CAUSAL_STEPS)
        _passed.add(model)


def _check_all_but_sizes(model: Model, params: Params, steps: int | None = None) -> None:
    with naming(type(model).__name__), running_once(cost_of(model).entropy_kmac < _LIGHT_KMAC):
        harness, files = Harness(model, params), FileCheck(model, params)
        check_integers(harness)
        files.check_floats()
        with meanwhile(files.check_file):  # That compiles it. Its faults are reported last.
            check_causality(harness, steps)
            check_integers(harness, scan=True)
            check_scan(harness)
            check_twins(harness)
        files.check_file()


def _awakened(params: Params) -> Params:
    """Adds noise, and gives usual weights to a kernel that starts at 0, as the last one of a branch may."""
    rng = np.random.default_rng(0)

    def awake(x: np.ndarray) -> np.ndarray:
        return x if x.ndim < 2 or x.any() else rng.normal(0, 0.3 / np.sqrt(x.size / x.shape[-1]), x.shape)

    return jittered(jax.tree.map(awake, jax.device_get(params)), rng)


def jittered(params: Params, rng: np.random.Generator | None = None) -> Params:
    """Adds noise to every parameter, so that no bias or branch is 0."""
    draw = (rng or np.random.default_rng(0)).normal
    return jax.tree.map(
        lambda x: (np.asarray(x) + draw(0, 0.1 if x.ndim == 1 else 0.004, x.shape)).astype(np.float32), params
    )


def _check_odd_sizes(model: Model, coder: SampleCoder) -> None:
    lossless, level = isinstance(model, LosslessCoding), level_count(model) // 2
    for height, width in _ODD_SIZES:
        pixels = photo(min(height, 20), min(width, 31)) if lossless else photo(height, width)
        try:
            read = coder.payload.decode(coder.encode(pixels, level).payload, level, *pixels.shape[:2])
        except OtherLatents:
            raise LicjaxError(
                f"a picture of {pixels.shape[1]}x{len(pixels)} does not decode to the encoder's latents; "
                "keep them within the values that their distributions have"
            ) from None
        if lossless and not np.array_equal(coder.transforms.synthesise(read, level, pixels.shape), pixels):
            raise LicjaxError("it is called lossless, and changes a picture; make synthesise undo analyse")
