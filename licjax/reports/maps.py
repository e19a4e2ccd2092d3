"""Draws what a learned model makes of a picture: its bits, its importance map and one channel of a latent."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from jaxtyping import Float

from licjax.codec.layout import by_position
from licjax.evaluation.trials import Internals
from licjax.reports.page import OVERVIEW, Panel, as_png

Grid = Float[np.ndarray, "rows cols"]

_UNSIGNED, _SIGNED = ("inferno", "black", "yellow"), ("coolwarm", "blue", "red")
_RESIDUAL_REACH = 3


def bit_maps(labelled: Sequence[tuple[str, Internals]]) -> list[Panel]:
    """Draws where each model's bits went, all on one scale of colours."""
    cells = [min(x.cells.values()) for _, x in labelled]
    grids = [
        _on_picture(by_position(x.estimate.bits) / cell**2, cell, x.size)
        for (_, x), cell in zip(labelled, cells, strict=True)
    ]
    top = max((float(np.quantile(grid, 0.995)) for grid in grids), default=1)
    return [
        _panel(f"{label}: where the bits went, in bpp", grid, cell, x.size, top)
        for (label, x), grid, cell in zip(labelled, grids, cells, strict=True)
    ]


def importance_map(internals: Internals, label: str) -> Panel:
    assert internals.importance is not None
    caption = f"{label}; importance map, the share of the channels kept"
    return _panel(caption, internals.importance, min(internals.cells.values()), internals.size, 1)


def costliest_channel(internals: Internals, label: str) -> tuple[str, list[Panel]]:
    """Returns a title and panels for the channel with the most bits, as in Minnen 2018 and Lee 2019."""
    (bits, means, scales), size = internals.estimate, internals.size
    totals = {name: _on_picture(x, internals.cells[name], size).sum(axis=(0, 1)) for name, x in bits.items()}
    name = max(totals, key=lambda name: totals[name].max())
    channel, cell = int(totals[name].argmax()), internals.cells[name]

    def of_channel(grids: dict[str, np.ndarray]) -> Grid:
        return _on_picture(grids[name], cell, size)[..., channel].astype(float)

    def panel(caption: str, grid: Grid, top: float | None = None, *, signed: bool = False) -> Panel:
        return _panel(caption, grid, cell, size, top, signed=signed)

    latent = of_channel(internals.latents)
    reach, signed = np.abs(latent).max(), bool(latent.min() < 0)
    panels = [panel("latent", latent, reach, signed=signed)]
    if name in means:
        mean, scale = of_channel(means), of_channel(scales)
        residual = (latent - mean) / scale
        panels += [
            panel("mean", mean, reach, signed=signed),
            panel("scale", scale),
            panel("normalised residual, (latent − mean) / scale", residual, _RESIDUAL_REACH, signed=True),
        ]
    title = f"{label}: channel {channel} of {name}, which has the most bits ({totals[name][channel]:,.0f})"
    return title, [*panels, panel("bits", of_channel(bits))]


def _on_picture(
    grid: Float[np.ndarray, "rows cols *channels"], cell: int, size: tuple[int, int]
) -> Float[np.ndarray, "fewer_rows fewer_cols *channels"]:
    """Leaves out the positions that cover padding alone."""
    return grid[: -(-size[0] // cell), : -(-size[1] // cell)]


def _panel(
    caption: str,
    grid: Grid,
    cell: int,
    size: tuple[int, int],
    top: float | None = None,
    *,
    signed: bool = False,
) -> Panel:
    """Colours a grid up to `top`. A position at the edge shows only the part of it that is on the picture."""
    if top is None:  # Not the maximum: the first position has no context, and so a huge scale.
        top = float(np.quantile(_on_picture(grid, cell, size), 0.995))
    (colours, lowest, highest), top = _SIGNED if signed else _UNSIGNED, top or 1
    bottom = -top if signed else 0
    pixels = matplotlib.colormaps[colours]((grid - bottom) / (top - bottom), bytes=True)[..., :3]
    png = as_png(pixels, OVERVIEW, (size[0] / cell, size[1] / cell))
    return Panel(png, f"{caption}, from {bottom:.3g} ({lowest}) to {top:.3g} ({highest})")
