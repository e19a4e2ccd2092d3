"""Holds one picture of a report with its caption."""

import io
from typing import NamedTuple

import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.images import Picture

OVERVIEW = 384
"""The longest side of a panel that shows a whole picture."""


class Panel(NamedTuple):
    png: bytes
    caption: str


def as_png(
    pixels: UInt8[np.ndarray, "height width _"],
    longest: int | None = None,
    corner: tuple[float, float] | None = None,
) -> bytes:
    """Encodes the pixels. With `longest` it scales them, or only their top left `corner` of that size."""
    image, file = Picture(pixels).to_pil(), io.BytesIO()
    if longest:
        rows, cols = corner or pixels.shape[:2]
        width, height = (max(round(side * longest / max(rows, cols)), 1) for side in (cols, rows))
        image = image.resize((width, height), PIL.Image.Resampling.BOX, (0, 0, cols, rows))
    image.save(file, "PNG")
    return file.getvalue()
