"""Charts of random numbers."""

from collections.abc import Iterator

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from drawing.material import words

_STYLES = ("default", "ggplot", "bmh", "dark_background", "classic", "seaborn-v0_8")


def plots(rng: np.random.Generator) -> Iterator[Image.Image]:
    while True:
        with matplotlib.style.context(_STYLES[rng.integers(len(_STYLES))]):
            dpi = int(rng.choice([64, 96, 128]))
            figure = Figure(figsize=(512 / dpi, 768 / dpi), dpi=dpi)
            for axes in figure.subplots(int(rng.integers(1, 4)), squeeze=False).flat:
                _chart(rng, axes)
                axes.set_title(words(rng, 5))
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _chart(rng: np.random.Generator, axes: Axes) -> None:
    walks = rng.normal(size=(rng.integers(10, 120), 5)).cumsum(axis=0)
    field = rng.normal(size=(rng.integers(5, 30),) * 2).cumsum(axis=0).cumsum(axis=1)
    charts = [
        lambda: (axes.plot(walks, label=[words(rng, 2) for _ in range(5)]), axes.legend(loc="upper left")),
        lambda: axes.scatter(walks[:, 0], walks[:, 1], c=walks[:, 2], alpha=rng.choice([0.5, 1])),
        lambda: axes.hist(walks),
        lambda: axes.stackplot(range(len(walks)), np.abs(walks.T)),
        lambda: axes.imshow(field, aspect="auto", interpolation=rng.choice(["nearest", "bicubic"])),
        lambda: axes.contourf(field),
    ]
    charts[rng.integers(len(charts))]()
