"""Builds the pieces of one self-contained HTML page, and escapes all text that goes into them."""

import base64
import html
import io
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import PIL.Image
from jaxtyping import UInt8

from licjax.images import Picture
from licjax.reports.tables import Table, formatted

OVERVIEW = 384
"""The longest side of a panel that shows a whole picture."""
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>licjax report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1240px; margin: 2em auto; padding: 0 1em }
h3 { font-size: 15px; margin-bottom: 0; overflow-wrap: anywhere }
aside { margin: .5em 0; padding: .4em .8em; background: #fff4d6; overflow-wrap: anywhere }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child, .notes td, .notes th { text-align: left }
.row { display: flex; flex-wrap: wrap; gap: 12px; margin: 1em 0 }
figure { margin: 0; max-width: 100% }
img { width: 100%; display: block }
figcaption { font-size: 13px; color: #555; overflow-wrap: anywhere }
.plots figure { width: 612px }
.crops figure, .maps figure { width: 384px }
.grids figure { width: 236px }
.crops img { image-rendering: pixelated }
</style>
"""


class Panel(NamedTuple):
    png: bytes
    caption: str


def as_png(
    pixels: UInt8[np.ndarray, "height width _"], longest: int = 0, corner: tuple[float, float] | None = None
) -> bytes:
    """Encodes the pixels. With `longest` it scales them, or only their top left `corner` of that size."""
    image, file = Picture(pixels).to_pil(), io.BytesIO()
    if longest:
        rows, cols = corner or pixels.shape[:2]
        width, height = (max(round(side * longest / max(rows, cols)), 1) for side in (cols, rows))
        image = image.resize((width, height), PIL.Image.Resampling.BOX, (0, 0, cols, rows))
    image.save(file, "PNG")
    return file.getvalue()


def document(parts: Iterable[str]) -> bytes:
    return "\n".join([_HEAD, *parts, "</html>"]).encode(errors="backslashreplace")


def text(tag: str, content: str) -> str:
    return f"<{tag}>{html.escape(content)}</{tag}>"


def table(cells: Table, style: str = "figures") -> str:
    rows = (
        "<tr>" + "".join(text("td" if number else "th", cell) for cell in row) + "</tr>"
        for number, row in enumerate(formatted(cells))
    )
    return f'<table class="{style}">{"".join(rows)}</table>'


def row(style: str, panels: Iterable[Panel]) -> str:
    figures = (
        f'<figure><img alt="{html.escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"{text('figcaption', caption)}</figure>"
        for png, caption in panels
    )
    return f'<div class="row {style}">{"".join(figures)}</div>'
