"""The synthesis: the inverse transform, and a network that removes what quantisation did to the picture.

Rounding errors are sparse on the grid of the transform and spread thin on any other, while the picture is
sparse on all of them. So each stage analyses the blocks of a shifted grid, with filters that start as the
DCT, and learns how much of each coefficient to keep. Stages on the transform's own grid also see how far the
estimate has moved from what the file says.

Every correction is bounded in units of the quantiser's step, and a flat area gets none.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from licjax.compilation.compiler import barrier
from licjax.entropy import Field
from licjax.errors import LicjaxError
from licjax.layers import Dense, relu
from licjax.layers.blocks import Blocks, Planes, Shift, mirror
from licjax.layers.canvas import extent
from licjax.layers.lapped import block_dct, inverse_lapped
from licjax.shipped.arithmetic import compand, concatenate, normalise
from licjax.shipped.photo.patches import Bordered, Patch, quickest_patch
from licjax.shipped.photo.transform import BLOCK, slopes, to_blocks

SHIFTS = ((4, 4), (2, 6), (6, 2), (0, 0), (1, 3), (5, 7), (7, 1), (3, 5), (0, 0))

_CHROMA = 24  # How many coefficients of each chroma plane a stage sees. The others are nearly always 0.
_LUMA = BLOCK * BLOCK
_HIDDEN_BLOCK = BLOCK // 2  # Hidden features pass from grid to grid at half the resolution.

_Sides = tuple[Array | int, ...]


class Restored(NamedTuple):
    """The picture as restored so far, in steps of the level, with the stages' hidden features."""

    luma: Bordered
    chroma: Bordered
    hidden: Bordered


class Grid(NamedTuple):
    """What a stage knows of each block of its grid."""

    steps: Field
    inside: Field
    plain: Restored | None = None
    """The inverse transform alone, on the transform's own grid."""


def require_sizes(model: Any, stages: int) -> None:
    """Refuses a photo model whose settings `hidden` and `context`, or whose stages, cannot be built."""
    if model.hidden % _HIDDEN_BLOCK**2 or model.context < 2 or stages > len(SHIFTS):
        raise LicjaxError(
            f"{type(model).__name__} cannot have these sizes; give hidden as a multiple of 16, context of at "
            f"least 2, and at most {len(SHIFTS)} stages"
        )


class Restoration(nn.Module):
    width: int
    stages: int

    @nn.compact
    def __call__(
        self, dc: Planes, ac: Blocks, logs: Blocks, dc_logs: Field, setting: Field, *, looped: bool = False
    ) -> Planes:
        """Returns the planes. `logs` and `dc_logs` are the logarithms of the steps of `ac` and of `dc`.

        If `looped`, two stages are compiled instead of all, a CPU passes over the empty part of a canvas,
        and there is no gradient.
        """
        logs, dc_steps = _seen(logs), jnp.exp(dc_logs)
        outline = slopes(dc) / jnp.tile(dc_steps, (1, 1, 1, 8))
        coded = barrier(jnp.abs(compand(_seen(ac) * jnp.exp(-logs))))
        side = concatenate(coded, jnp.abs(compand(outline)), setting, dc_logs, logs[..., 1:2])
        start = relu(Dense(self.width)(side))
        pulls = 0.1 * Dense(outline.shape[-1], gain=0.0)(start) * _bounded(outline)
        dc += jnp.moveaxis(pulls.reshape(*pulls.shape[:3], 8, 3).sum(axis=3) * dc_steps, 3, 1)

        height, width = start.shape[1:3]
        whole = height + 1, width + 1  # A shifted grid has one more row and column.
        patch = quickest_patch(whole) if looped else whole
        shape = tuple((size // side + 1) * side for size, side in zip((height, width), patch, strict=True))
        x = _first_estimate(inverse_lapped(to_blocks(dc, ac), BLOCK), start, shape)
        steps, inside = _steps_on_grids(logs, shape), _on_image(start, 1, shape)
        own, shifted = Grid(steps[0], inside, x), Grid(steps[1], inside)
        if looped:
            x = self._in_loops(functools.partial(_patch_by_patch, patch, _filled(start)), own, shifted, x)
        for shift in () if looped else self._shifts():
            x = Stage()(x, jnp.zeros_like(x.hidden), Patch(shift, shape), shifted if any(shift) else own)
        inner = np.s_[:, BLOCK : BLOCK * (height + 1), BLOCK : BLOCK * (width + 1)]
        return barrier(jnp.moveaxis(concatenate(x.luma[inner], x.chroma[inner]), 3, 1))

    def _shifts(self) -> tuple[Shift, ...]:
        """Returns each stage's grid. The last is always the transform's own."""
        return *SHIFTS[: self.stages - 1], (0, 0)

    def _in_loops(self, run: Callable[..., Restored], own: Grid, shifted: Grid, x: Restored) -> Restored:
        """Runs the stages in legs: some on shifted grids, and then one on the transform's own."""
        shifts = np.array(self._shifts(), np.int32)
        is_own = ~shifts.any(axis=1)
        legs: np.ndarray = np.cumsum(is_own) - is_own

        def one_of(stacked: Any, grid: Grid, index: Array, x: Restored) -> Restored:
            return run(*jax.tree.map(lambda parts: parts[jnp.uint32(index)], stacked), grid, x)

        loops = []
        for grid, chosen in ((shifted, np.flatnonzero(~is_own)), (own, np.flatnonzero(is_own))):
            if len(chosen):
                stages = [self.variables["params"][f"Stage_{index}"] for index in chosen]
                stacked = barrier(jax.tree.map(lambda *parts: jnp.stack(parts), *stages))
                bounds = jnp.asarray(np.searchsorted(legs[chosen], np.arange(legs[-1] + 2)))
                body = functools.partial(one_of, (stacked, jnp.asarray(shifts[chosen])), grid)
                loops.append((bounds, body))

        def leg(index: Array, x: Restored) -> Restored:
            for bounds, body in loops:
                x = lax.fori_loop(bounds[index], bounds[index + 1], body, x)
            return x

        return lax.fori_loop(0, int(legs[-1]) + 1, leg, x)


def _first_estimate(planes: Planes, hidden: Field, shape: tuple[int, ...]) -> Restored:
    """Borders the inverse transform's planes, with room for a grid of this shape."""
    planes, (batch, *own, width) = mirror(planes, (BLOCK, BLOCK), (BLOCK, BLOCK)), hidden.shape
    spare = [(0, 0), *((0, BLOCK * (x - y - 1)) for x, y in zip(shape, own, strict=True)), (0, 0)]
    luma, chroma = (jnp.pad(jnp.moveaxis(part, 1, 3), spare) for part in jnp.split(planes, [1], axis=1))
    blank = jnp.zeros((batch, *(_HIDDEN_BLOCK * (x + 1) for x in shape), width // _HIDDEN_BLOCK**2))
    hidden = Patch((0, 0), tuple(own)).pasted(hidden * _on_image(hidden, 0, own), _HIDDEN_BLOCK, blank)
    return Restored(*barrier((luma, chroma, hidden)))


def _patch_by_patch(
    shape: tuple[int, int], filled: _Sides, params: Any, shift: Int[Array, "2"], grid: Grid, x: Restored
) -> Restored:
    """Runs one stage on those patches that the picture reaches."""
    down, across = (jnp.uint32(size // side + 1) for size, side in zip(filled, shape, strict=True))

    def one(index: Array, new: Restored) -> Restored:
        patch = Patch(shift, shape, (lax.div(index, across) * shape[0], lax.rem(index, across) * shape[1]))
        old = new._replace(hidden=x.hidden)
        return Stage(parent=None).bind({"params": params})(old, new.hidden, patch, grid)

    return lax.fori_loop(jnp.uint32(0), down * across, one, x._replace(hidden=jnp.zeros_like(x.hidden)))


class Stage(nn.Module):
    @nn.compact
    def __call__(self, x: Restored, onto: Bordered, patch: Patch, grid: Grid) -> Restored:
        """Improves the blocks of one patch. Their hidden features go `onto` another array."""
        halved = patch.halved()
        hidden, blocks = halved.cut(x.hidden, _HIDDEN_BLOCK), [patch.cut(part, BLOCK) for part in x[:2]]
        steps, inside = patch.of(grid.steps), patch.of(grid.inside)
        width, count = hidden.shape[-1], steps.shape[-1]
        found = self._analysed(blocks) / steps
        terms = [_bounded(found)]
        hidden += Dense(width)(barrier(1.4 * lax.rsqrt(lax.rsqrt(found**2 + 1 / 16)) - 0.7))
        if grid.plain:
            changes = [new - patch.cut(old, BLOCK) for new, old in zip(blocks, grid.plain[:2], strict=True)]
            moved = barrier(4 * self._analysed(changes) / steps)
            hidden += Dense(width, gain=0.5)(moved)
            activity = jnp.square(terms[0]).sum(axis=-1, keepdims=True)
            terms += [moved, barrier(0.25 * activity / (activity + 0.5))]
        level = normalise(hidden)
        hidden += Dense(width, gain=0.3)(barrier(relu(Dense(width)(level)) * Dense(width)(level)))
        level = normalise(hidden)
        change = sum(Dense(count, gain=0.0)(level) * term for term in terms) * steps * (0.2 * inside)
        luma, chroma = (
            patch.pasted(blocks[index] + barrier(part) @ Filters(index + 1)().T, BLOCK, x[index])
            for index, part in enumerate(jnp.split(change, [_LUMA], axis=-1))
        )
        return Restored(*barrier((luma, chroma, halved.pasted(hidden * inside, _HIDDEN_BLOCK, onto))))

    def _analysed(self, parts: list[Field]) -> Field:
        return concatenate(*(x @ Filters(x.shape[-1] // _LUMA, blind=True)() for x in parts))


class Filters(nn.Module):
    """Learned filters for the blocks of the luma plane, or of the two chroma planes."""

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
        return barrier((filters - self.blind * filters.mean(axis=0, keepdims=True)).reshape(start.shape))


def _seen(ac: Blocks) -> Field:
    """Picks those of each block's 63 values that go with the filters. The first also stands for luma's DC."""
    return concatenate(ac[..., 0, :1], ac[..., 0, :], ac[..., 1, :_CHROMA], ac[..., 2, :_CHROMA])


def _bounded(x: Field) -> Field:
    return barrier(x * lax.rsqrt(x * x + 1 / 4))


def _steps_on_grids(logs: Field, shape: Sequence[int]) -> tuple[Field, Field]:
    """Returns the steps of the transform's own blocks, and of shifted ones, which overlap four of those."""
    sides = zip(shape, _filled(logs), strict=True)
    rows, cols = (jnp.clip(jnp.arange(-1, size), 0, filled - 1) for size, filled in sides)
    x = barrier(barrier(logs[:, rows])[:, :, cols])
    mean = (x[:, :-1, :-1] + x[:, :-1, 1:] + x[:, 1:, :-1] + x[:, 1:, 1:]) / 4
    return barrier(jnp.exp(x[:, 1:, 1:])), barrier(jnp.exp(mean))


def _on_image(like: Field, more: int, shape: Sequence[int]) -> Float[Array, "1 rows cols 1"]:
    """Marks the blocks of the picture, and `more` rows and columns, on a grid of this shape."""
    rows, cols = (jnp.arange(size) < filled + more for size, filled in zip(shape, _filled(like), strict=True))
    return jnp.outer(rows, cols)[None, :, :, None].astype(jnp.float32)


def _filled(field: Field) -> _Sides:
    """Returns how many of the field's rows and columns the picture fills."""
    return extent(field.shape[1:3]) or field.shape[1:3]
