"""Checks an entropy model. Each check raises a `LicjaxError` that says what is wrong."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import Any

import flax
import jax
import jax.numpy as jnp
import numpy as np

from licjax.checks.harness import Arrays, Harness
from licjax.coder.tables import SKIP
from licjax.errors import LicjaxError
from licjax.integer import fixed
from licjax.models.capabilities import about_mean_of

_INTEGER_LAYERS = "in an entropy model use only licjax.layers, MaskedConv, sums and rearrangements"
_LIBRARIES = r"[/\\](jax|flax|licjax)[/\\](?:_src|core|linen|layers|entropy|integer|ops)"
_TOLERANCE = 0.1
_USUAL = 32  # Random latents can be far larger than real ones, and than an integer layer reads.


def check_integers(harness: Harness, *, scan: bool = False) -> None:
    """Checks that coding uses no float, since another machine may round it to another table."""
    try:
        traced = harness.trace(scan=scan)
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).split(';')[0][:200]}"
        remedy = "read each field through `sites`, as in sites.at(field)" if scan else _INTEGER_LAYERS
        where = "in the scan" if scan else "in integers"
        if isinstance(error, flax.errors.ScopeCollectionNotFound | flax.errors.ScopeParamNotFoundError):
            cause = "{1} has the float parameter {0}".format(
                *re.findall('"/?(?!params)([^" ]+)"', str(error))
            )
            remedy += ", and `parameter` for self.param"
        raise LicjaxError(f"its entropy model cannot run {where} ({cause}); {remedy}") from error
    if re.search(r"\b(?:\w+x)?b?f(?:16|32|64)>", traced.lower().as_text()):
        line = next(filter(None, map(_line_of, _float_steps(traced.jaxpr.jaxpr))), None)
        raise LicjaxError(
            f"its entropy model computes with floats{f' at {line}' * bool(line)}, so its files would not "
            f"decode on other machines; {_INTEGER_LAYERS}, with times_power_of_two for a factor"
        )


def check_causality(harness: Harness, most: int | None = None) -> None:
    """Replaces all symbols from a step on, and checks that no distribution up to that step moves.

    It tries every step, or `most` for each latent.
    """
    original, other = _two_sets(harness)
    steps = harness.write(original, original).steps
    tried = (np.linspace(x.min(), x.max(), most or np.ptp(x) + 1).round() for x in steps.values())
    for step in sorted(set().union(*tried)):
        mixed = {name: np.where(steps[name] < step, original[name], other[name]) for name in original}
        for name, moved in harness.moved(original, mixed).items():
            for _, row, col, channel in np.argwhere(moved.any(axis=0) & (steps[name] <= step))[:1]:
                raise LicjaxError(
                    f"{harness.readers.get(name, 'its entropy model')} is not causal: it peeks at the "
                    f"future. The distribution of {name} at row {row}, column {col}, channel {channel} "
                    "depends on symbols that are not decoded before it; read the latent through MaskedConv "
                    "with strict=True, or through sites.nearby"
                )


def check_scan(harness: Harness) -> None:
    """Checks that the decoder asks for the encoder's rows, whether or not a picture fills its canvas."""
    for filled in (harness.size, harness.size - harness.model.stride):
        latents, asked = harness.read(2, filled)
        for name, rows in harness.write(latents, latents, filled).rows.items():
            if not np.array_equal(asked[name][asked[name] != SKIP], rows[rows != SKIP]):
                raise LicjaxError(
                    f"the decoding scan gives {name} other distributions than the encoder's one pass; treat "
                    "all sites alike, and reach their neighbours only through `sites` and MaskedConv"
                )


def check_twins(harness: Harness) -> None:
    """Checks that the integer model computes what the float one does. If not, its files are too large."""
    fine, drawn = about_mean_of(harness.model), harness.read(0)[0]
    latents = {name: x if name in fine else np.clip(x, -_USUAL, _USUAL) for name, x in drawn.items()}
    integers = harness.write(latents, latents).parameters
    for name, expected in harness.count(latents, latents).parameters.items():
        if _differ(integers[name], expected):
            layers = (path for path, *pair in harness.inputs_of_layers(latents) if _differ(*pair))
            where = "".join(f", as is the input of {path}" for path in itertools.islice(layers, 1))
            raise LicjaxError(
                f"{name} is another in integers than in training{where}, so its files would be too large; an "
                f"integer array holds {fixed.ONE} times its value, so write x + 1 as x + unit(x), a * b as "
                "gated(a, b), and an einsum of arrays with WindowAttention"
            )


def _differ(integers: np.ndarray, floats: np.ndarray) -> bool:
    return bool(np.mean(np.abs(integers / fixed.ONE - floats) / (np.abs(floats) + 0.5)) > _TOLERANCE)


def _two_sets(harness: Harness) -> list[Arrays]:
    """Draws latents by the scan, which knows what can be coded, or directly if the scan cannot run."""
    with contextlib.suppress(Exception):
        return [harness.read(seed)[0] for seed in (0, 1)]
    drawn = map(harness.random_symbols, (0, 1))
    return [{name: np.resize(x[name], shape) for name, shape in harness.shapes.items()} for x in drawn]


def _float_steps(jaxpr: Any) -> Iterator[Any]:
    for step in jaxpr.eqns:
        if any(jnp.issubdtype(x.aval.dtype, jnp.floating) for x in step.outvars if hasattr(x.aval, "dtype")):
            yield step
        for inner in (getattr(x, "jaxpr", x) for x in jax.tree.leaves(list(step.params.values()))):
            if hasattr(inner, "eqns"):
                yield from _float_steps(inner)


def _line_of(step: Any) -> str | None:
    """Returns the innermost frame that is of no library. JAX does not promise to keep frames."""
    with contextlib.suppress(AttributeError):
        for frame in step.source_info.traceback.frames:
            if not re.search(_LIBRARIES, frame.file_name):
                return f"{frame.file_name}:{frame.line_num}"
    return None
