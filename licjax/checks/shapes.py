"""Checks that a model's methods fit together, without compiling anything."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp

from licjax import records
from licjax.errors import LicjaxError
from licjax.layers.quantisers import Quantised, quantise
from licjax.models.capabilities import about_mean_of, at_level, at_middle_level, require_capabilities
from licjax.models.model import NUDGES, Images, Model, built_in_base


@functools.cache
def check_shapes(model: Model) -> None:
    require_capabilities(model)
    records.to_json(model)
    images = jnp.zeros((1, model.stride, 2 * model.stride, 3))
    levelled = at_level(model, jnp.zeros(1, jnp.int32))
    variables = jax.eval_shape(functools.partial(levelled.init, method=_run), jax.random.key(0), images)
    if state := variables.keys() - {"params", NUDGES}:
        raise LicjaxError(
            f"{type(model).__name__} has the variables {min(state)!r}, and only parameters are trained and "
            "stored; use layers without state, such as GDN or LayerNorm in place of BatchNorm"
        )


@functools.cache
def own_terms(model: Model) -> frozenset[str]:
    """Returns the terms of the loss that a user's class declares or gives, beyond those of its paper."""
    built_in = built_in_base(model)
    names = set(model.loss_terms)
    if type(model).forward is not built_in.forward:
        images = jnp.zeros((1, model.stride, model.stride, 3))
        run = functools.partial(at_middle_level(model).init_with_output, jax.random.key(0), images)
        names |= jax.eval_shape(lambda: dict(run()[0].terms)).keys()
    if undeclared := names - set(model.loss_terms):
        raise LicjaxError(f"{type(model).__name__} gives the term {min(undeclared)!r}; list it in loss_terms")
    return frozenset(names - set(built_in.loss_terms))


def _run(model: Model, images: Images) -> None:
    name, stride = type(model).__name__, model.stride
    if not hasattr(model, "entropy_model"):
        raise LicjaxError(f"{name} has no entropy model; set self.entropy_model in setup")
    latents = model.analyse(images, quantise)
    values = latents.values() if isinstance(latents, Mapping) else ()
    if not values or not all(isinstance(x, Quantised) for x in values):
        raise LicjaxError(f'{name}.analyse gives no quantised latents by name; return {{"y": quantise(y)}}')
    for key, (value, _) in latents.items():
        rows = value.shape[1] if value.ndim == 4 else 0
        if not rows or stride % rows or value.shape[2] != 2 * rows:
            raise LicjaxError(
                f"{name} makes {key} of shape {list(value.shape)} from {stride}x{2 * stride} pixels; set its "
                "stride to the side of the square that one position of the coarsest latent covers"
            )
    shape = model.synthesise({key: latent.value for key, latent in latents.items()}).shape
    if shape != images.shape:
        raise LicjaxError(
            f"{name} makes pictures of shape {list(shape)} from ones of {list(images.shape)}; check its "
            "stride, and that the synthesis undoes each stride of the analysis"
        )
    try:
        coded = (counted := model.count_bits(latents)).bits
    except KeyError as error:
        raise LicjaxError(
            f"the entropy model of {name} codes {error.args[0]!r}, which analyse does not give; "
            f"name one of {', '.join(latents)}"
        ) from None
    if unknown := set(about_mean_of(model)) - latents.keys():
        raise LicjaxError(
            f"{name} has no latent {min(unknown)!r}; set about_mean to some of {', '.join(latents)}"
        )
    if tuple(counted.about_mean) != about_mean_of(model):
        raise LicjaxError(
            f"{name}.code passes over about_mean; begin it with stream.about_mean = self.about_mean"
        )
    if missing := latents.keys() - coded.keys():
        raise LicjaxError(f"the entropy model of {name} never codes {min(missing)}; pass it to the stream")
    for key, bits in coded.items():
        if bits.shape != latents[key].value.shape:
            raise LicjaxError(
                f"the distribution of {key} in {name} does not have its shape "
                f"{list(latents[key].value.shape)}; give it parameters for each channel"
            )
