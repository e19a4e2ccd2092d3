"""Gives any model as pure functions of its parameters, for training loops of your own.

All work under `jax.jit`, `jax.vmap` and `jax.grad`. The model is hashable, so it can be a static argument.
Images are RGB, as floats in [0, 1] or as uint8, and their sides are multiples of `model.stride`. Arrays may
have any leading axes, or none.

Example:
    ```python
    def loss(params, images, key):
        latents = functional.analysis(model, params, images, key)
        error = functional.synthesis(model, params, latents) - images
        bpp = functional.bits(model, params, latents).mean() / (images.shape[1] * images.shape[2])
        return bpp + 0.01 * 255**2 * jnp.mean(error**2)
    ```
"""

import typing
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Num

from licjax.codec.rate import DEFAULT_QUALITY, check_request, levels_of
from licjax.entropy.stream import Estimator
from licjax.errors import LicjaxError
from licjax.layers.quantisers import Quantised, Quantiser, quantisers
from licjax.models.capabilities import about_mean_of, analysed, at_level, initial_params
from licjax.models.model import Forward, Model, Params, bare_params, require_model
from licjax.quickstart.sample import Sample
from licjax.quickstart.starts import started

__all__ = ["analysis", "bits", "bits_by_position", "forward", "init", "synthesis"]

_Images = Num[ArrayLike, "*batch height width 3"]
_Latents = Mapping[str, Num[ArrayLike, "*batch rows cols channels"]]
_Quality = Num[ArrayLike, "*#batch"] | None
_Fields = dict[str, Float[Array, "*batch rows cols channels"]]


def init(
    model: Model, seed: int = 0, *, fit_to: _Images | None = None, distortion_weight: float = 0.01
) -> Params:
    """Returns a model's first parameters, as a tree of dictionaries.

    Args:
        fit_to: Some crops. The model then starts as a transform codec that is fitted to them, which saves
            thousands of steps. That runs in NumPy, and needs a model that has a quick start.
        distortion_weight: The λ of bpp + λ·MSE on the 0-255 scale, which sets that codec's step.
    """
    params = initial_params(model, seed)
    if fit_to is None:
        return params
    sample = Sample.of(np.asarray(_as_batch(model, fit_to)[0]), distortion_weight)
    return jax.tree.map(jnp.asarray, started(model, params, sample))


def analysis(
    model: Model, params: Params, images: _Images, key: Array | None = None, *, quality: _Quality = None
) -> _Fields:
    """Returns the latents by name, from g_a and any hyper-analysis.

    Args:
        key: With one, uniform noise stands in for rounding. Without, they are rounded, with the identity as
            gradient. Li's models train with gradients of their own, which only `forward` has.
        quality: From 1 to 100, for a model of many rates: one for all pictures or one each, even traced.
    """
    images, batch = _as_batch(model, images)
    quantise = quantisers("round" if key is None else "noise", key)[0]
    bound = _bound(model, params, batch, quality)
    is_rounded_later = key is None and about_mean_of(model)
    latents = (
        bound.count_bits(analysed(bound, images, quantise)).latents
        if is_rounded_later
        else bound.analyse(images, quantise)
    )
    return _unbatched({name: latent.value for name, latent in latents.items()}, batch)


def synthesis(
    model: Model, params: Params, latents: _Latents, *, quality: _Quality = None
) -> Float[Array, "*batch height width 3"]:
    """Returns the pictures that these latents decode to, on the scale [0, 1] but not clipped to it."""
    fields, batch = _latents_as_batch(latents)
    return _unbatched(_bound(model, params, batch, quality).synthesise(fields), batch)


def bits(
    model: Model, params: Params, latents: _Latents, *, quality: _Quality = None
) -> Float[Array, "*batch"]:
    """Returns what the entropy model charges for each picture's latents."""
    found = bits_by_position(model, params, latents, quality=quality)
    return jnp.stack([x.sum(axis=(-3, -2, -1)) for x in found.values()]).sum(axis=0)


def bits_by_position(model: Model, params: Params, latents: _Latents, *, quality: _Quality = None) -> _Fields:
    """Returns what the entropy model charges for every element of every latent."""
    fields, batch = _latents_as_batch(latents)
    exact = {name: Quantised(x, x) for name, x in fields.items()}
    _bound(model, params, batch, quality).code(counted := Estimator(exact))
    return _unbatched(counted.bits, batch)


def forward(
    model: Model,
    params: Params,
    images: _Images,
    key: Array | None = None,
    *,
    quantiser: Quantiser = "mixed",
    quality: _Quality = None,
) -> Forward:
    """Runs the analysis, the synthesis and the entropy model as training does, with any own loss terms.

    Args:
        quantiser: What stands in for rounding if there is a key. With "mixed", networks read rounded latents,
            and the bits are those of noisy ones.
    """
    if quantiser not in (choices := typing.get_args(Quantiser)):
        raise LicjaxError(f"quantiser is {quantiser!r}; give one of {', '.join(choices)}")
    images, batch = _as_batch(model, images)
    result = _bound(model, params, batch, quality)(images, "round" if key is None else quantiser, key)
    return _unbatched(result._replace(terms=dict(result.terms)), batch)


def _bound(model: Model, params: Params, batch: tuple[int, ...], quality: _Quality) -> Model:
    require_model(model)
    if quality is not None:
        for one in [DEFAULT_QUALITY] if _is_traced(quality) else np.ravel(quality).tolist():
            check_request(model, one)
        if np.ndim(quality) and np.shape(quality) != batch:
            raise LicjaxError(
                f"quality has the shape {np.shape(quality)}; give a number, or one for each of {batch}"
            )
    levels, wanted = levels_of(model, "psnr"), jnp.asarray(DEFAULT_QUALITY if quality is None else quality)
    level = levels.start + jnp.round((jnp.clip(wanted, 1, 100) - 1) * ((len(levels) - 1) / 99)).astype(
        jnp.int32
    )
    return at_level(model, jnp.broadcast_to(level, batch).ravel()).bind({"params": bare_params(params)})


def _is_traced(x: object) -> bool:
    return isinstance(x, jax.core.Tracer)


def _as_batch(model: Model, images: _Images) -> tuple[Float[Array, "batch height width 3"], tuple[int, ...]]:
    x = jnp.asarray(images)
    if x.ndim < 3 or x.shape[-1] != 3 or x.shape[-3] % model.stride or x.shape[-2] % model.stride:
        raise LicjaxError(
            f"the images have the shape {list(x.shape)}; give [..., height, width, 3], with sides that are "
            f"multiples of {model.stride}"
        )
    if x.dtype != jnp.uint8 and not jnp.issubdtype(x.dtype, jnp.floating):
        raise LicjaxError(f"the images are {x.dtype}; give floats in [0, 1], or uint8")
    if x.dtype != jnp.uint8 and not _is_traced(images):
        low, high = np.min(np.asarray(images), initial=0), np.max(np.asarray(images), initial=0)
        if low < -0.5 or high > 1.5:  # Noise or a reconstruction may overshoot a little.
            raise LicjaxError(f"the images span {low:.3g} to {high:.3g}; give floats in [0, 1], or uint8")
    scaled = x / jnp.float32(255) if x.dtype == jnp.uint8 else x.astype(jnp.float32)
    return scaled.reshape(-1, *x.shape[-3:]), x.shape[:-3]


def _latents_as_batch(latents: _Latents) -> tuple[_Fields, tuple[int, ...]]:
    """Gives the latents one batch axis, as floats, since a layer takes integers for fixed point."""
    fields = {name: jnp.asarray(x, jnp.float32) for name, x in latents.items()}
    batch = next(iter(fields.values())).shape[:-3]
    return {name: x.reshape(-1, *x.shape[-3:]) for name, x in fields.items()}, batch


def _unbatched(arrays: Any, batch: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), arrays)
