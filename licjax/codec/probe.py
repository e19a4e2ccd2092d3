"""Tells a user's model from another of the same name, by what it makes of one small picture.

Unlike a hash of its source, that survives new comments, tidying and upgrades, and sees a change in any
module. Synthesis and bits are of the stored latents, so a float that rounds the other way changes nothing.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from licjax.codec.tiling import padded
from licjax.compilation.programs import program
from licjax.layers import Quantised
from licjax.models import Images, Latents, Model, Params
from licjax.models.capabilities import at_middle_level

Probe = dict[str, Any]

_TOLERANCE = 1e-3
_KEPT = 256  # About how many values of the picture and of the bits are stored.
_FLIPS = 0.01  # The share of a model's own whole numbers that another machine may round the other way.


def take_probe(model: Model, params: Params) -> Probe:
    latents = {name: _listed(x) for name, x in _analysis(model, params, _picture(model)).items()}
    return {"latents": latents, "results": list(map(_listed, _results(model, params, latents)))}


def passes(model: Model, params: Params, probe: Probe) -> bool:
    try:
        latents = _analysis(model, params, _picture(model))
        return (
            latents.keys() == probe["latents"].keys()
            and all(_agree(latents[name], stored) for name, stored in probe["latents"].items())
            and all(map(_agree, _results(model, params, probe["latents"]), probe["results"]))
        )
    except Exception:  # Another class's parameters can fail in any way.
        return False


def _picture(model: Model) -> Float[np.ndarray, "1 side side 3"]:
    """Draws squares of three sizes. The picture is part of the bundle's format, so it must never change."""
    side, rng = padded(min(max(4 * model.stride, 16), 64), model.stride), np.random.RandomState(0)
    layers = [rng.randint(86, size=(side, side, 3)).repeat(x, 0).repeat(x, 1) for x in (1, 5, 13)]
    return (np.sum([x[:side, :side] for x in layers], axis=0)[None] / 255).astype(np.float32)


def _results(model: Model, params: Params, latents: dict[str, Any]) -> list[np.ndarray]:
    rounded = {name: np.rint(np.asarray(x, np.float32)) for name, x in latents.items()}
    flat = (np.ravel(x) for x in _synthesis_and_bits(model, params, rounded))
    return [x[:: 6 * (len(x) // (6 * _KEPT)) + 1] for x in flat]  # An odd step meets every channel.


def _listed(values: Any) -> Any:
    return np.vectorize(lambda x: float(f"{x:.5g}"))(_finite(values)).tolist()


def _finite(values: Any) -> np.ndarray:
    return np.nan_to_num(np.asarray(values, np.float64), posinf=0, neginf=0)


def _agree(found: Any, stored: Any) -> bool:
    found, stored = _finite(found), _finite(stored)
    if found.shape != stored.shape:
        return False
    allowed = _TOLERANCE * (np.abs(stored) + np.sqrt(np.mean(stored**2)) + 0.01)
    return bool(np.mean(np.abs(found - stored) > allowed) <= (_FLIPS if (stored % 1 == 0).all() else 0))


@program(static=1)
def _analysis(model: Model, params: Params, images: Images) -> Latents:
    bound = at_middle_level(model).bind({"params": params})
    with jax.default_matmul_precision("highest"):
        latents = bound.analyse(images, lambda x: Quantised(x, x))
    return {name: latent.value for name, latent in latents.items()}


@program(static=1)
def _synthesis_and_bits(model: Model, params: Params, latents: Latents) -> list[Array]:
    bound = at_middle_level(model).bind({"params": params})
    with jax.default_matmul_precision("highest"):
        bits = bound.count_bits({name: Quantised(x, x) for name, x in latents.items()}).bits
        return [bound.synthesise(latents), *(bits[name].sum(axis=-1) for name in sorted(bits))]
