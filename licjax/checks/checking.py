"""All checks of a model, in the order in which their faults are easiest to read."""

import jax
import jax.numpy as jnp
import numpy as np

from licjax.checks.entropy import check_causality, check_integers, check_scan
from licjax.checks.shapes import check_shapes
from licjax.checks.subject import Subject
from licjax.checks.twins import check_twins
from licjax.codec.bundle import Bundle
from licjax.codec.payload import OtherLatents
from licjax.codec.pipeline import Pipeline
from licjax.codec.tiling import padded
from licjax.errors import LicjaxError, naming
from licjax.images import demo_photos, read_picture
from licjax.models.model import Model, Params, initial_params, require_model

_ODD_SIZES = ((1, 1), (1, 127), (65, 3), (100, 90))


def check(model: Model, params: Params | None = None) -> None:
    """Raises a `LicjaxError` that says what is wrong, if this model's files would not decode everywhere.

    Call it before a long training, on a narrow form of the model. It takes about a minute, to check that:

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
        subject = Subject(model, params)
        check_integers(subject)
        check_causality(subject)
        check_integers(subject, scan=True)
        check_scan(subject)
        check_twins(model, params, subject.latents(0))
        pipeline = Pipeline(Bundle.of(model, params))
        check_odd_sizes(pipeline)
        check_training_picture(pipeline)


def jittered(params: Params, rng: np.random.Generator | None = None) -> Params:
    draw = (rng or np.random.default_rng(0)).normal
    return jax.tree.map(
        lambda x: (np.asarray(x) + draw(0, 0.1 if x.ndim == 1 else 0.004, x.shape)).astype(np.float32), params
    )


def check_odd_sizes(pipeline: Pipeline) -> None:
    lossless = pipeline.bundle.model.lossless
    transforms, coder = pipeline.halves()
    for height, width in _ODD_SIZES:
        pixels = _photo(min(height, 20), min(width, 31)) if lossless else _photo(height, width)
        place = pipeline.bundle.model.levels // 2, *pixels.shape[:2]
        written = transforms.analyse(pixels, place[0], 0)
        if pipeline.bundle.model.rounds_about_mean:
            coder.round_about_means(written, *place)
        try:
            read = coder.decode(coder.encode(written, *place), *place)
        except OtherLatents:
            raise LicjaxError(
                f"a picture of {place[2]}x{place[1]} does not decode to the encoder's latents; keep them "
                "within the values that their distributions have"
            ) from None
        if lossless and not np.array_equal(transforms.synthesise(read, place[0], pixels.shape), pixels):
            raise LicjaxError("it is called lossless, and changes a picture; make synthesise undo analyse")


def check_training_picture(pipeline: Pipeline) -> None:
    model, params = pipeline.bundle.model, pipeline.bundle.params()
    pixels, level = _photo(*[padded(16 if model.lossless else 128, model.stride)] * 2), model.levels // 2
    run = jax.jit(lambda params, x: model.at_level(jnp.full(1, level)).apply({"params": params}, x)[0])
    with jax.default_matmul_precision("highest"):
        expected = 255 * np.clip(run(params, pixels[None] / np.float32(255))[0], 0, 1)
    transforms = pipeline.halves().transforms
    found = transforms.synthesise(transforms.analyse(pixels, level, 0), level, pixels.shape)
    if np.mean(np.abs(found - expected) > 1) > 0.5:  # A latent that rounds the other way changes a patch.
        raise LicjaxError(
            "its files decode to another picture than the one that it trains on; make `forward` compute what "
            "analyse and synthesise do"
        )


def _photo(height: int, width: int) -> np.ndarray:
    return read_picture(demo_photos("evaluate")[0]).rgb()[40:, 150:][:height, :width]
