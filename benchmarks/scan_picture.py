"""The picture of the diagonal scan.

python -m benchmarks.scan_picture docs/scan.png
"""

import sys

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from licjax.entropy import Schedule

_ROWS, _COLS, _SITE = 6, 9, (3, 3)
_KINDS = {
    "decoded": "#d9e2ec",
    "this step": "#f0a030",
    "read by the framed site": "#4c8fd0",
    "to come": "#ffffff",
}


def main(output: str) -> None:
    rows, cols = np.indices((_ROWS, _COLS))
    near = np.maximum(abs(rows - _SITE[0]), abs(cols - _SITE[1])) <= 1
    orders = {
        "One position at a time": Schedule(col=1, row=_COLS),
        "Schedule(col=1, row=2)": Schedule(col=1, row=2),
    }
    figure = Figure(figsize=(8.4, 3.7), dpi=110, layout="constrained")
    for axes, (title, schedule) in zip(figure.subplots(1, 2), orders.items(), strict=True):
        steps, now = schedule.step(rows, cols), schedule.step(*_SITE)
        kinds = np.select([near & (steps < now), steps < now, steps == now], [2, 0, 1], 3)
        axes.pcolormesh(
            kinds, cmap=ListedColormap(list(_KINDS.values())), edgecolors="#8899aa", linewidth=0.5
        )
        axes.add_patch(Rectangle((_SITE[1], _SITE[0]), 1, 1, fill=False, linewidth=2))
        for (row, col), step in np.ndenumerate(steps):
            axes.text(col + 0.5, row + 0.5, str(step), ha="center", va="center", fontsize=9)
        axes.set(title=f"{title}: {schedule.steps(_ROWS, _COLS)} steps", aspect=1, xticks=[], yticks=[])
        axes.invert_yaxis()
    handles = [Patch(facecolor=colour, edgecolor="#8899aa", label=name) for name, colour in _KINDS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.savefig(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
