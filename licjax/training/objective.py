"""Computes the loss of a stage on a batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt8

from licjax import metrics
from licjax.entropy.distributions import counting_escapes
from licjax.errors import LicjaxError
from licjax.layers.linear import multiplying_in
from licjax.models.capabilities import at_level, for_grey, loss_weights_of
from licjax.models.model import NUDGES, Emphasis, Forward, Images, Mode, Model, Params
from licjax.training.config import Config, Stage

Pixels = UInt8[Array, "batch height width channels"]
"""RGB, and in training on boxes a fourth channel that is 1 inside them."""

_VALIDATION = Stage(steps=1, learning_rate=1, quantiser="round")


class Scores(NamedTuple):
    """The loss, rate and quality of each image of a batch."""

    loss: Float[Array, "batch"]
    bpp: Float[Array, "batch"] | None
    """None in a stage whose loss has no rate."""
    psnr: Float[Array, "batch"] | None
    """None in a stage whose loss has no distortion."""
    terms: dict[str, Float[Array, "batch"]]
    """Those of the loss, without their weights."""

    def means(self) -> dict[str, float]:
        named = self._asdict() | {f"terms/{name}": x for name, x in self.terms.items()}
        return {name: float(np.mean(x)) for name, x in named.items() if x is not None and name != "terms"}


class Outcome(NamedTuple):
    scores: Scores
    reconstruction: Images
    nudges: Params


def score(
    config: Config,
    params: Params,
    pixels: Pixels,
    level: Int[Array, "batch"],
    stage: Stage = _VALIDATION,
    key: Array | None = None,
    weight: Array | float | None = None,
) -> Outcome:
    """Runs the model as a stage trains it. The default stage rounds, and has rate and distortion.

    `weight` stands in for the config's λ. As an argument of a program, it lets runs share that.
    """
    images = pixels[..., :3] / jnp.float32(255)
    model = at_level(for_grey(stage.prepare(config.model), config.grey), level)
    emphasis = None if config.box_weight is None else jnp.where(pixels[..., 3] > 0, config.box_weight, 1.0)
    size = None
    if stage.random_padding and key is not None:
        key, padding_key = jax.random.split(key)
        images, size = _pad_at_random(images, stage.random_padding, padding_key)

    mode = Mode(stage.quantiser or config.quantiser, key, emphasis)
    result: Any
    with multiplying_in(config.transform_precision), counting_escapes(config.count_escapes):
        result, changed = model.apply(
            {"params": params}, method=lambda bound: stage.forward(bound, images, mode), mutable=[NUDGES]
        )
    scores = measure(config, model, stage, result, images, emphasis, size, weight)
    return Outcome(scores, result.reconstruction, changed.get(NUDGES, {}))


def measure(
    config: Config,
    model: Model,
    stage: Stage,
    result: Forward,
    images: Images,
    emphasis: Emphasis | None = None,
    size: Int[Array, "2"] | None = None,
    weight: Array | float | None = None,
) -> Scores:
    """Scores a pass. Beyond the top left corner of this `size` is padding, with no distortion or bits."""
    count = images.shape[1] * images.shape[2] if size is None else size.prod()
    errors = jnp.square(result.reconstruction - images).mean(axis=-1)
    if size is not None:
        errors *= metrics.top_left(size, images.shape[1:3])[None]
    if config.metric == "ms_ssim" and "distortion" in stage.loss:
        similarity = metrics.ms_ssim(result.reconstruction, images, size, to_edges=config.ms_ssim_to_edges)
        distortion = 1 - similarity
    else:
        distortion = 255**2 * (errors if emphasis is None else errors * emphasis**2).sum(axis=(1, 2)) / count
    terms = {"rate": result.bits / count, "distortion": distortion, **result.terms}
    if missing := set(stage.loss) - terms.keys():
        raise LicjaxError(
            f"a stage's loss names {min(missing)!r}, which {type(model).__name__}.forward does not give; "
            "return it among the terms of its Forward"
        )
    rate_weight, distortion_weight = loss_weights_of(model)
    distortion_weight *= config.distortion_weight if weight is None else weight
    weights = {"rate": rate_weight, "distortion": distortion_weight}
    psnr = -10 * jnp.log10(jnp.maximum(errors.sum(axis=(1, 2)) / count, 1e-10))
    return Scores(
        loss=jnp.stack([x * weights.get(name, 1.0) * terms[name] for name, x in stage.weights.items()]).sum(
            axis=0
        ),
        bpp=next((terms[name] for name in stage.loss if name.endswith("rate")), None),
        psnr=psnr if "distortion" in stage.loss else None,
        terms={name: terms[name] for name in stage.loss},
    )


def _pad_at_random(images: Images, most: int, key: Array) -> tuple[Images, Int[Array, "2"]]:
    """Half of the time, drops up to `most` top rows and left columns, and appends as many zeros."""
    cut_key, coin_key = jax.random.split(key)
    cut = jax.random.randint(cut_key, (2,), 0, most + 1) * jax.random.bernoulli(coin_key)
    padded = jnp.pad(images, [(0, 0), (0, most), (0, most), (0, 0)])
    return lax.dynamic_slice(padded, (0, cut[0], cut[1], 0), images.shape), jnp.array(images.shape[1:3]) - cut
