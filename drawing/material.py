"""Words, code, colours and fonts to draw with."""

import functools
import sysconfig
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np
from matplotlib import font_manager

Colour = tuple[int, int, int]

_FAMILIES = ("DejaVu S", "Liberation", "STIXGeneral", "cmr10", "cmss10", "cmtt10")


def words(rng: np.random.Generator, most: int) -> str:
    """From Python's own help."""
    start = rng.integers(len(_all_words()) - most)
    return " ".join(_all_words()[start : start + rng.integers(most // 3, most) + 1])


def code(rng: np.random.Generator, count: int) -> list[str]:
    """Lines of Python's standard library."""
    files = [x for x in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py")) if x.stat().st_size > 30_000]
    lines = files[rng.integers(len(files))].read_text(errors="replace").splitlines()
    return lines[rng.integers(len(lines) - count) :][:count]


def theme(rng: np.random.Generator) -> tuple[Colour, Colour, Colour, Colour]:
    """A background, a surface on it, ink and an accent."""
    tint = rng.integers(-12, 13, 3) * (rng.random() < 0.5)
    levels = [(255, 240, 0), (246, 255, 40), (236, 220, 25), (30, 48, 220), (0, 32, 255)][rng.integers(5)]
    colours = [np.clip(x + tint * (0 < x < 255), 0, 255) for x in levels] + [rng.integers(20, 240, 3)]
    back, surface, ink, accent = ((int(r), int(g), int(b)) for r, g, b in colours)
    return back, surface, ink, accent


@functools.cache
def fonts() -> list[font_manager.FontEntry]:
    """Those with Latin letters."""
    found = font_manager.FontManager().ttflist
    latin = (x for x in found if x.name.startswith(_FAMILIES) or x.name in ("Noto Sans", "Noto Serif"))
    return sorted((x for x in latin if "Display" not in x.name), key=lambda x: x.fname)


@functools.cache
def _all_words() -> list[str]:
    return [word for text in topics.values() for word in text.split() if word.strip(".,").isalnum()]
