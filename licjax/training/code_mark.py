"""Noticing edits to a user's model that change its training, but not what given weights make of a picture."""

import functools
import hashlib
from pathlib import Path

import flax
import jax
import jax.numpy as jnp
from jaxtyping import Array

from licjax.models.capabilities import at_level, loss_weights_of
from licjax.models.model import NUDGES, Images, Model, Params, is_built_in
from licjax.training.run_record import stored_record

_LAYERS = 2  # Raise it when licjax's own layers lower to another program, which is no edit of the user's.


def code_mark(model: Model) -> dict[str, str] | None:
    """A hash of the program that draws its first weights and differentiates all of its loss's terms."""
    if is_built_in(type(model)):
        return None
    lowering = f"JAX {jax.__version__}, Flax {flax.__version__}, {jax.default_backend()}, layers {_LAYERS}"
    return {"lowered_by": lowering, "program": _hash_of_program(model)}


def code_notices(model: Model, workdir: Path) -> list[str]:
    """Another JAX or backend writes another program for the same code, so then nothing can be said."""
    old = stored_record(workdir).get("code")
    if not old or not (new := code_mark(model)) or new == old or new["lowered_by"] != old["lowered_by"]:
        return []
    return [
        f"{workdir}: the loss, gradients or first weights of {type(model).__name__} have changed since this "
        "run began; remove the folder to train it with the present code alone"
    ]


@functools.cache
def _hash_of_program(model: Model) -> str:
    def first_step(key: Array, images: Images) -> tuple[Array, Params]:
        levelled = at_level(model, jnp.zeros(1, jnp.int32))

        def everything(params: Params) -> Array:
            found = levelled.apply({"params": params}, images, "mixed", key, mutable=[NUDGES])
            (picture, bits, terms), nudges = found
            parts = jax.tree.leaves([picture, bits, dict(terms), nudges, loss_weights_of(levelled)])
            return jnp.stack([jnp.sum(x) for x in parts]).sum()

        return jax.value_and_grad(everything)(levelled.init(key, images)["params"])

    images = jax.ShapeDtypeStruct((1, model.stride, model.stride, 3), jnp.float32)
    text = jax.jit(first_step).lower(jax.random.key(0), images).as_text()
    return hashlib.sha256(text.encode()).hexdigest()[:16]
