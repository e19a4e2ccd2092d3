"""Notices when a user's model, optimiser or schedule has been edited since its run began."""

import functools
import hashlib
from pathlib import Path

import flax
import jax
import jax.numpy as jnp
from jaxtyping import Array

from licjax.codec.bundle import IN_WORKDIR
from licjax.compilation.compiler import on_host
from licjax.errors import LicjaxError
from licjax.loading.sources import read_weights
from licjax.models.capabilities import at_level, initial_params, loss_weights_of
from licjax.models.model import NUDGES, Images, Model, Params, is_built_in
from licjax.training.config import Config
from licjax.training.run_record import Record

_LAYERS = 2  # Raise it when licjax's own layers lower to another program, which is no edit of the user's.


def require_same_code(model: Model, workdir: Path) -> None:
    """Refuses an edit that changes what the run's weights make of a picture."""
    try:
        kind, bundle = type(model), read_weights(workdir / IN_WORKDIR)
    except LicjaxError:
        return
    if bundle.architecture["class"] == kind.__name__ and not bundle.may_be_of(kind):
        raise LicjaxError(
            f"{workdir}: the code of {kind.__name__} has changed since this run began; undo the changes to "
            "the model's code to resume, or remove this folder to train it again"
        )


def code_notices(model: Model, record: Record) -> list[str]:
    """Reports an edit that changes only the training."""
    if not record["code"] or not differ(record["code"], code_mark(model)):
        return []
    return [
        f"the loss, gradients or first weights of {type(model).__name__} have changed since this run began; "
        "remove the folder to train it with the present code alone"
    ]


@functools.cache
def code_mark(model: Model) -> dict[str, str] | None:
    """Hashes the program that draws an own model's first weights and differentiates its loss's terms."""
    if is_built_in(type(model)):
        return None

    def first_step(key: Array, images: Images) -> tuple[Array, Params]:
        levelled = at_level(model, jnp.zeros(1, jnp.int32))

        def everything(params: Params) -> Array:
            found = levelled.apply({"params": params}, images, "mixed", key, mutable=[NUDGES])
            (picture, bits, terms), nudges = found
            parts = jax.tree.leaves([picture, bits, dict(terms), nudges, loss_weights_of(levelled)])
            return jnp.stack([jnp.sum(x) for x in parts]).sum()

        return jax.value_and_grad(everything)(levelled.init(key, images)["params"])

    images = jax.ShapeDtypeStruct((1, model.stride, model.stride, 3), jnp.float32)
    with on_host():  # So that a mark holds for any device, and a sweep's own process needs none.
        text = jax.jit(first_step).lower(jax.random.key(0), images).as_text()
    return _mark(text, f"JAX {jax.__version__}, Flax {flax.__version__}, cpu, layers {_LAYERS}")


def optimiser_mark(config: Config) -> dict[str, str] | None:
    """Hashes the program of an Optax optimiser, and the rates of Optax schedules."""
    rates = [f"{rate:.2e}" for x in config.stages if callable(x.learning_rate) for rate in x.sampled_rates()]
    if isinstance(config.optimiser, str):
        return _mark(str(rates), "") if rates else None
    import optax  # A sweep's own process seldom needs it.

    from licjax.training.optimisers import own_optimiser

    optimiser = optax.with_extra_args_support(own_optimiser(config))
    params = jax.eval_shape(lambda: initial_params(config.model))
    update = jax.jit(lambda x, state, loss: optimiser.update(x, state, x, value=loss))
    with on_host():
        text = update.lower(params, jax.eval_shape(optimiser.init, params), 1.0).as_text()
    return _mark(f"{text}{rates}", f"JAX {jax.__version__}, Optax {optax.__version__}, cpu")


def differ(old: dict[str, str] | None, new: dict[str, str] | None) -> bool:
    """Compares two marks. Under another JAX, nothing can be said."""
    return bool(old and new and old != new and old["lowered_by"] == new["lowered_by"])


def _mark(text: str, lowering: str) -> dict[str, str]:
    return {"lowered_by": lowering, "program": hashlib.sha256(text.encode()).hexdigest()[:16]}
