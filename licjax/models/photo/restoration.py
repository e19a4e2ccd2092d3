"""The synthesis: the inverse transform, and a network that removes what quantisation did to the picture.

Rounding errors are sparse on the grid of the transform and spread thin on any other, while the picture is
sparse on all of them. So each stage analyses the blocks of a shifted grid, with filters that start as the
DCT, and learns how much of each coefficient to keep. Stages on the transform's own grid also see how far the
estimate has moved from what the file says.

Every correction is bounded in units of the quantiser's step, and a flat area gets none.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from licjax.entropy.sites import Field
from licjax.layers import Dense, relu
from licjax.layers.activations import compand, normalise
from licjax.layers.blocks import Blocks, Bordered, Planes, Shift, cut, mirror, pasted
from licjax.layers.canvas import extent
from licjax.layers.combining import concatenate, once
from licjax.layers.lapped import block_dct, inverse_lapped
from licjax.models.photo.transform import BLOCK, slopes, to_blocks

SHIFTS = ((4, 4), (2, 6), (6, 2), (0, 0), (1, 3), (5, 7), (7, 1), (3, 5), (0, 0))

_CHROMA = 24  # How many coefficients of each chroma plane a stage sees. The others are nearly always 0.
_LUMA = BLOCK * BLOCK
_HIDDEN_BLOCK = BLOCK // 2  # Hidden features pass from grid to grid at half the resolution.


class Estimate(NamedTuple):
    """Of the picture, in steps of the level. Its parts have a border of one block."""

    luma: Bordered
    chroma: Bordered
    hidden: Bordered


_Step = Callable[[Callable[..., Any], Estimate, Array], Estimate]
"""Calls a stage with an estimate and a shift."""


class Restoration(nn.Module):
    width: int
    stages: int

    @nn.compact
    def __call__(
        self, dc: Planes, ac: Blocks, logs: Blocks, dc_logs: Field, setting: Field, *, looped: bool = False
    ) -> Planes:
        """`logs` are the logarithms of the steps of `ac`, and `dc_logs` those of the planes `dc`.

        If `looped`, two stages are compiled instead of all, and there is no gradient.
        """
        logs, dc_steps = _seen(logs), jnp.exp(dc_logs)
        outline = slopes(dc) / jnp.tile(dc_steps, (1, 1, 1, 8))
        coded = once(jnp.abs(compand(_seen(ac) * jnp.exp(-logs))))
        side = concatenate(coded, jnp.abs(compand(outline)), setting, dc_logs, logs[..., 1:2])
        start = relu(Dense(self.width)(side))
        pulls = 0.1 * Dense(outline.shape[-1], gain=0.0)(start) * _bounded(outline)
        dc += jnp.moveaxis(pulls.reshape(*pulls.shape[:3], 8, 3).sum(axis=3) * dc_steps, 3, 1)

        planes = mirror(inverse_lapped(to_blocks(dc, ac), BLOCK), (BLOCK, BLOCK), (BLOCK, BLOCK))
        hidden = pasted(
            jnp.pad(start * _on_image(start, 0), [(0, 0), (0, 1), (0, 1), (0, 0)]), _HIDDEN_BLOCK, (0, 0)
        )
        plain = x = Estimate(*once((planes[:, 0, ..., None], jnp.moveaxis(planes[:, 1:], 1, 3), hidden)))
        (own, shifted), inside = _steps_on_grids(logs), _on_image(start, 1)
        if looped:
            x = self._in_loops(
                lambda stage, x, shift: stage(x, shift, shifted, inside),
                lambda stage, x, _: stage(x, (0, 0), own, inside, plain),
                plain,
            )
        for shift in () if looped else SHIFTS[: self.stages]:
            x = Stage()(x, shift, shifted, inside) if any(shift) else Stage()(x, shift, own, inside, plain)
        inner = np.s_[:, BLOCK:-BLOCK, BLOCK:-BLOCK]
        return once(jnp.moveaxis(concatenate(x.luma[inner], x.chroma[inner]), 3, 1))

    def _in_loops(self, on_shifted: _Step, on_own: _Step, x: Estimate) -> Estimate:
        """Each leg takes a run of stages on shifted grids, and then the next one on the transform's own."""
        shifts = np.array(SHIFTS[: self.stages], np.int32)
        is_own = ~shifts.any(axis=1)
        legs: np.ndarray = np.cumsum(is_own) - is_own
        loops = []
        for step, chosen in ((on_shifted, np.flatnonzero(~is_own)), (on_own, np.flatnonzero(is_own))):
            if len(chosen):
                stages = [self.variables["params"][f"Stage_{index}"] for index in chosen]
                stacked = once(jax.tree.map(lambda *parts: jnp.stack(parts), *stages))
                bounds = jnp.asarray(np.searchsorted(legs[chosen], np.arange(legs[-1] + 2)))
                loops.append((bounds, functools.partial(_one_of, step, stacked, jnp.asarray(shifts[chosen]))))

        def leg(index: Array, x: Estimate) -> Estimate:
            for bounds, body in loops:
                x = lax.fori_loop(bounds[index], bounds[index + 1], body, x)
            return x

        return lax.fori_loop(0, int(legs[-1]) + 1, leg, x)


def _one_of(step: _Step, stacked: Any, shifts: Int[Array, "stages 2"], index: Array, x: Estimate) -> Estimate:
    params, shift = jax.tree.map(lambda parts: parts[jnp.uint32(index)], (stacked, shifts))
    return step(functools.partial(Stage(parent=None).apply, {"params": params}), x, shift)


class Stage(nn.Module):
    @nn.compact
    def __call__(
        self, x: Estimate, shift: Shift | Array, steps: Field, inside: Field, plain: Estimate | None = None
    ) -> Estimate:
        """On the transform's own grid, it is given the `plain` inverse transform too."""
        halved: Any = (shift[0] + 1) // 2, (shift[1] + 1) // 2
        hidden, blocks = cut(x.hidden, _HIDDEN_BLOCK, halved), [cut(part, BLOCK, shift) for part in x[:2]]
        width, count = hidden.shape[-1], steps.shape[-1]
        found = self._analysed(blocks) / steps
        terms = [_bounded(found)]
        hidden += Dense(width)(once(1.4 * jnp.sqrt(jnp.sqrt(found**2 + 1 / 16)) - 0.7))
        if plain:
            changes = [new - cut(old, BLOCK, shift) for new, old in zip(blocks, plain[:2], strict=True)]
            moved = once(4 * self._analysed(changes) / steps)
            hidden += Dense(width, gain=0.5)(moved)
            activity = jnp.square(terms[0]).sum(axis=-1, keepdims=True)
            terms += [moved, once(0.25 * activity / (activity + 0.5))]
        level = normalise(hidden)
        hidden += Dense(width, gain=0.3)(once(relu(Dense(width)(level)) * Dense(width)(level)))
        level = normalise(hidden)
        change = sum(Dense(count, gain=0.0)(level) * term for term in terms) * steps * (0.2 * inside)
        luma, chroma = (
            pasted(blocks[index] + once(part) @ Filters(index + 1)().T, BLOCK, shift, onto=x[index])
            for index, part in enumerate(jnp.split(change, [_LUMA], axis=-1))
        )
        return Estimate(*once((luma, chroma, pasted(hidden * inside, _HIDDEN_BLOCK, halved))))

    def _analysed(self, parts: list[Field]) -> Field:
        return concatenate(*(x @ Filters(x.shape[-1] // _LUMA, blind=True)() for x in parts))


class Filters(nn.Module):
    """For the blocks of the luma plane, or of the two chroma planes."""

    planes: int
    blind: bool = False
    """Whether they do not respond to a flat block."""

    @nn.compact
    def __call__(self) -> Float[Array, "pixels*planes coefficients"]:
        dct = block_dct(BLOCK)[1 : _CHROMA + 1] if self.planes > 1 else block_dct(BLOCK)
        start = np.concatenate([np.kron(dct.T, x[:, None]) for x in np.eye(self.planes)], axis=1)
        kernel = self.param("kernel", nn.initializers.zeros, start.shape)
        gains = 1 + self.param("bias", nn.initializers.zeros, start.shape[1:])[None]
        filters = (start.astype(np.float32) * gains + 0.06 * kernel).reshape(_LUMA, -1)
        return once((filters - self.blind * filters.mean(axis=0, keepdims=True)).reshape(start.shape))


def _seen(ac: Blocks) -> Field:
    """Those of each block's 63 values that go with the filters. The first stands in for luma's DC too."""
    return concatenate(ac[..., 0, :1], ac[..., 0, :], ac[..., 1, :_CHROMA], ac[..., 2, :_CHROMA])


def _bounded(x: Field) -> Field:
    return once(x * lax.rsqrt(x * x + 1 / 4))


def _steps_on_grids(logs: Field) -> tuple[Field, Field]:
    """For the transform's own blocks, and for those of a shifted grid, which overlap four of them."""
    rows, cols = (jnp.clip(jnp.arange(-1, size + 1), 0, filled - 1) for size, filled in _sides(logs))
    x = once(once(logs[:, rows])[:, :, cols])
    mean = (x[:, :-1, :-1] + x[:, :-1, 1:] + x[:, 1:, :-1] + x[:, 1:, 1:]) / 4
    return once(jnp.exp(x[:, 1:, 1:])), once(jnp.exp(mean))


def _on_image(like: Field, more: int) -> Float[Array, "1 rows cols 1"]:
    """Marks the blocks of the picture, and `more` rows and columns, on a grid that is larger by as many."""
    rows, cols = (jnp.arange(size + more) < filled + more for size, filled in _sides(like))
    return jnp.outer(rows, cols)[None, :, :, None].astype(jnp.float32)


def _sides(field: Field) -> list[tuple[int, Array | int]]:
    """Its height and its width, each with how much of that the picture fills."""
    filled: tuple[Array | int, ...] = extent(field.shape[1:3]) or field.shape[1:3]
    return list(zip(field.shape[1:3], filled, strict=True))
