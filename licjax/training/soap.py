"""SOAP (Vyas et al. 2024) runs Adam in the eigenbasis of Shampoo's preconditioner. Optax lacks it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import traverse_util
from jax import lax
from jaxtyping import Array, Float

from licjax.compilation.compiler import on_cpu
from licjax.models.model import Params

_MAX_SIDE = 1024  # A longer side is left unrotated: its basis would cost more than it saves.
_FEW_INPUTS = 128  # With no more than these over all taps, one basis for them is cheap, and the better one.
_AXES = {"taps": -3, "inputs": -2, "outputs": -1}

Matrices = Float[Array, "groups *taps inputs outputs"]
Squares = dict[str, Float[Array, "groups side side"]]
"""For those of the sides "taps", "inputs" and "outputs" that are rotated."""


class _Moments(NamedTuple):
    mean: Matrices
    variance: Matrices
    covariances: Squares
    bases: Squares
    """The covariances' eigenvectors, as columns. `mean` and `variance` are held in these bases."""


def scale_by_soap(
    b1: float = 0.9,
    b2: float = 0.99,
    eps: float = 1e-12,
    refresh_every: int | None = 40,
    *,
    by_tap: bool = False,
) -> optax.GradientTransformation:
    """Each kernel is a matrix from inputs to outputs, or a stack of them. Other parameters get plain Adam.

    `by_tap` gives a convolution's taps a basis of their own, beside those of its inputs and outputs. That is
    several times cheaper, and reaches kernels whose taps times inputs are too many for one basis.
    Without `refresh_every`, the bases move only when the caller passes the state through `refreshed`.
    """

    def init(params: Params) -> dict[str, Any]:
        moments = {key: _at_rest(x) for key, x in _stack(params, by_tap).items()}
        return {"count": jnp.int32(0), "moments": moments}

    def update(gradients: Params, state: dict[str, Any], params: Any = None) -> tuple[Params, dict[str, Any]]:
        count, directions, moments = state["count"] + 1, {}, {}
        for key, gradient in _stack(gradients, by_tap).items():
            mean, variance, covariances, bases = state["moments"][key]
            rotated = _rotate(gradient, bases)
            mean, variance = b1 * mean + (1 - b1) * rotated, b2 * variance + (1 - b2) * jnp.square(rotated)
            direction = mean / (1 - b1**count) / (jnp.sqrt(variance / (1 - b2**count)) + eps)
            directions[key] = _rotate(direction, bases, back=True)
            covariances = {side: b2 * old + _covariance(gradient, side) for side, old in covariances.items()}
            moments[key] = _Moments(mean, variance, covariances, bases)
        if refresh_every:
            moments = lax.cond(is_due(count, refresh_every), lambda: refreshed(moments), lambda: moments)
        return _unstack(directions, gradients, by_tap), {"count": count, "moments": moments}

    return optax.GradientTransformation(init, update)


def is_due(count: Array | int, refresh_every: int) -> Array | bool:
    """The bases move most at first, so early on they are refreshed at every power of two as well."""
    return (count % refresh_every == 0) | (count & (count - 1) == 0)


def refreshed(state: Any) -> Any:
    """Gives new bases to any tree that holds SOAP's state."""

    def is_ours(x: Any) -> bool:
        return isinstance(x, _Moments)

    return jax.tree.map(lambda x: _refresh(x) if is_ours(x) else x, state, is_leaf=is_ours)


def _by_shape(params: Params, by_tap: bool) -> dict[str, dict[str, Matrices]]:
    """A kernel has shape [*groups, *inputs, outputs] beside a bias of shape [*groups, outputs]."""
    flat = traverse_util.flatten_dict(params, sep="/")
    shapes: dict[str, dict[str, Matrices]] = {}
    for name, x in sorted(flat.items()):
        bias = flat.get(name.removesuffix("kernel") + "bias")
        if bias is None:
            x = x.reshape(-1, 1, 1)
        else:
            has_taps = by_tap and x.ndim > bias.ndim + 1 and x.size > _FEW_INPUTS * bias.size
            x = x.reshape(math.prod(bias.shape[:-1]), -1, *x.shape[-2 if has_taps else -1 :])
        shapes.setdefault("x".join(map(str, x.shape[1:])), {})[name] = x
    return shapes


def _stack(params: Params, by_tap: bool) -> dict[str, Matrices]:
    """Matrices of one shape are treated as one batch, which compiles several times faster."""
    shapes = _by_shape(params, by_tap)
    return {key: jnp.concatenate(list(members.values())) for key, members in shapes.items()}


def _unstack(stacks: dict[str, Matrices], like: Params, by_tap: bool) -> Params:
    flat = traverse_util.flatten_dict(like, sep="/")
    for key, members in _by_shape(like, by_tap).items():
        start = 0
        for name, x in members.items():
            flat[name] = stacks[key][start : start + len(x)].reshape(flat[name].shape)
            start += len(x)
    return traverse_util.unflatten_dict(flat, sep="/")


def _at_rest(like: Matrices) -> _Moments:
    sizes = {side: like.shape[axis] for side, axis in _AXES.items() if -axis < like.ndim}
    bases = {
        side: jnp.broadcast_to(jnp.eye(size), (len(like), size, size))
        for side, size in sizes.items()
        if 1 < size <= _MAX_SIDE
    }
    return _Moments(jnp.zeros_like(like), jnp.zeros_like(like), jax.tree.map(jnp.zeros_like, bases), bases)


def _unfolded(x: Matrices, side: str) -> Float[Array, "groups rows columns"]:
    """Flattens kernels so that the outputs are their columns, or else this side their rows."""
    if side == "outputs":
        return x.reshape(len(x), -1, x.shape[-1])
    return jnp.moveaxis(x, _AXES[side], 1).reshape(len(x), x.shape[_AXES[side]], -1)


def _covariance(x: Matrices, side: str) -> Float[Array, "groups side side"]:
    x = _unfolded(x, side)
    return x.mT @ x if side == "outputs" else x @ x.mT


def _rotate(x: Matrices, bases: Squares, back: bool = False) -> Matrices:
    for side in (side for side in _AXES if side in bases):
        if side == "outputs":
            x = (_unfolded(x, side) @ (bases[side].mT if back else bases[side])).reshape(x.shape)
        else:
            turned = (bases[side] if back else bases[side].mT) @ _unfolded(x, side)
            x = jnp.moveaxis(turned.reshape(jnp.moveaxis(x, _AXES[side], 1).shape), 1, _AXES[side])
    return x


def _orthogonalised(x: Float[Array, "groups side side"]) -> Float[Array, "groups side side"]:
    """Returns the Q of each matrix's QR decomposition."""
    if on_cpu():  # One at a time: several batched QR calls at once can hang XLA's CPU thread pool.
        return lax.map(lambda x: jnp.linalg.qr(x)[0], x)
    # jaxlib would form each Q by a call of its own. For all the reflectors V together, Q = I - V S⁻¹ Vᵀ,
    # where S is the upper triangle of VᵀV with 1/τ on its diagonal (Joffrain et al. 2006).
    (packed, tau), eye = jnp.linalg.qr(x, mode="raw"), jnp.eye(x.shape[-1])[None]
    reflectors = (jnp.tril(packed.mT, -1) + eye) * (tau != 0)[:, None]
    with jax.default_matmul_precision("highest"):
        upper = jnp.triu(reflectors.mT @ reflectors, 1) + eye / jnp.where(tau != 0, tau, 1)[:, None]
        return eye - reflectors @ jax.scipy.linalg.solve_triangular(upper, reflectors.mT)


def _refresh(old: _Moments) -> _Moments:
    """Takes one step of orthogonal iteration on each side, and carries the moments into the new bases."""
    bases = {}
    for side, covariance in old.covariances.items():
        basis = old.bases[side]
        unit = covariance / (jnp.abs(covariance).max(axis=(1, 2), keepdims=True) + 1e-30)
        grown = unit @ basis + 1e-6 * basis  # Directions without any gradient stay where they are.
        strongest = jnp.argsort(-(basis * grown).sum(axis=1, keepdims=True), axis=-1)
        bases[side] = _orthogonalised(jnp.take_along_axis(grown, strongest, axis=-1))
    turns = {side: old.bases[side].mT @ bases[side] for side in bases}
    variance = _rotate(old.variance, jax.tree.map(jnp.square, turns))
    return _Moments(_rotate(old.mean, turns), variance, old.covariances, bases)
