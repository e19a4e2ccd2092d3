"""The checks of an entropy model. Each raises a `LicjaxError` that says what is wrong."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from licjax.checks.subject import Arrays, Subject
from licjax.coder.tables import SKIP
from licjax.errors import LicjaxError

_INTEGER_LAYERS = "in an entropy model use only licjax.layers, MaskedConv, sums and rearrangements"


def check_integers(subject: Subject, *, scan: bool = False) -> None:
    """Floats round differently from machine to machine, and one different table ruins a file."""
    with _failing(f"its entropy model cannot run {'in the scan' if scan else 'in integers'}", scan):
        traced = subject.decoding if scan else subject.encoding
    if re.search(r"\b(?:\w+x)?b?f(?:16|32|64)>", traced.lower().as_text()):
        where = next(filter(None, map(_line_of, _float_steps(traced.jaxpr.jaxpr))), None)
        raise LicjaxError(
            f"its entropy model computes with floats{f' at {where}' * bool(where)}, so its files would not "
            f"decode on other machines; {_INTEGER_LAYERS}, with times_power_of_two for a factor"
        )


def check_causality(subject: Subject) -> None:
    """For each step, replaces all symbols from there on, and sees if a distribution up to there moves."""
    original, other = _two_sets(subject)
    steps = jax.device_get(subject.encode(original, original, subject.size)[1])
    for step in range(max(value.max() for value in steps.values()) + 1):
        mixed = {name: np.where(steps[name] < step, original[name], other[name]) for name in original}
        for name, moved in subject.moved(original, mixed).items():
            for _, row, col, channel in np.argwhere(moved.any(axis=0) & (steps[name] <= step))[:1]:
                raise LicjaxError(
                    f"{subject.readers.get(name, 'its entropy model')} is not causal: it peeks at the "
                    f"future. The distribution of {name} at row {row}, column {col}, channel {channel} "
                    "depends on symbols that are not decoded before it; read the latent through MaskedConv "
                    "with strict=True, or through sites.nearby"
                )


def check_scan(subject: Subject) -> None:
    """On a picture that fills its canvas, and on one that does not."""
    for filled in (subject.size, subject.size - subject.model.stride):
        latents, asked = subject.decode(subject.random_symbols(2), filled)
        asked, rows = jax.device_get((asked, subject.encode(latents, latents, filled)[2]))
        for name in rows:
            if not np.array_equal(asked[name][asked[name] != SKIP], rows[name][rows[name] != SKIP]):
                raise LicjaxError(
                    f"the decoding scan gives {name} other distributions than the encoder's one pass; treat "
                    "all sites alike, and reach their neighbours only through `sites` and MaskedConv"
                )


def _two_sets(subject: Subject) -> tuple[Arrays, Arrays]:
    """From the scan, which knows what can be coded. A model that it cannot run may still be peeking."""
    with contextlib.suppress(Exception):
        return subject.latents(0), subject.latents(1)
    first, second = (
        {
            name: subject.random_symbols(seed)[name][: np.prod(shape)].reshape(shape)
            for name, shape in subject.shapes.items()
        }
        for seed in (0, 1)
    )
    return first, second


@contextlib.contextmanager
def _failing(what: str, scan: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = str(error).split(";")[0][:200]
        remedy = "read each field through `sites`, as in sites.at(field)" if scan else _INTEGER_LAYERS
        raise LicjaxError(f"{what} ({type(error).__name__}: {cause}); {remedy}") from error


def _float_steps(jaxpr: Any) -> Iterator[Any]:
    for step in jaxpr.eqns:
        if any(jnp.issubdtype(x.aval.dtype, jnp.floating) for x in step.outvars if hasattr(x.aval, "dtype")):
            yield step
        for inner in (getattr(x, "jaxpr", x) for x in jax.tree.leaves(list(step.params.values()))):
            if hasattr(inner, "eqns"):
                yield from _float_steps(inner)


def _line_of(step: Any) -> str | None:
    """The innermost frame that is of no library. JAX does not promise to keep these."""
    with contextlib.suppress(AttributeError):
        for frame in step.source_info.traceback.frames:
            if not re.search(
                r"[/\\](jax|flax|licjax)[/\\](?:_src|core|linen|layers|entropy|integer|forms)",
                frame.file_name,
            ):
                return f"{frame.file_name}:{frame.line_num}"
    return None
