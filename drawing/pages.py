"""Made-up web pages, as a headless browser shows them."""

import html
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from drawing.material import code, fonts, theme, words

_WIDTH, _HEIGHT, _SECTIONS = 640, 768, 8
_QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
]
_SYMBOLS = "★☂☎⚙✉✔✚➜♫⚑☰✎⌂♥⬇"


def screenshots(rng: np.random.Generator, browser: str, photos: list[Path]) -> Iterator[Image.Image]:
    """One start of the browser draws several pages, one below the other."""
    while True:
        scale = rng.choice([1, 1, 1, 1.25, 1.5, 2])
        width, height = round(_WIDTH / scale), round(_HEIGHT / scale)
        sections = "".join(_section(rng, height, photos) for _ in range(_SECTIONS))
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            page, shot = Path(name) / "page.html", Path(name) / "shot.png"
            page.write_text(f"<!doctype html><meta charset=utf-8><body style='margin:0'>{sections}")
            options = [f"--window-size={width},{height * _SECTIONS}", f"--force-device-scale-factor={scale}"]
            options += [f"--user-data-dir={name}/profile", f"--screenshot={shot}"]
            options += [f"--{rng.choice(['enable', 'disable'])}-lcd-text"]
            options += [f"--font-render-hinting={rng.choice(['none', 'slight', 'full'])}"]
            options += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
            subprocess.run([browser, *_QUIET, *options, page.as_uri()], capture_output=True, check=True)
            whole = Image.open(shot).convert("RGB")
        yield from (whole.crop((0, _HEIGHT * x, _WIDTH, _HEIGHT * (x + 1))) for x in range(_SECTIONS))


def _section(rng: np.random.Generator, height: int, photos: list[Path]) -> str:
    back, surface, ink, accent = (f"rgb{colour}" for colour in theme(rng))
    radius, family = rng.choice([0, 3, 6, 14]), fonts()[rng.integers(len(fonts()))].name
    shadow = f"box-shadow:0 {rng.integers(4)}px {rng.integers(2, 18)}px #0005;" * (rng.random() < 0.5)
    box = f"background:{surface};border:{rng.integers(2)}px solid #8886;border-radius:{radius}px;{shadow}"

    def text(most: int) -> str:
        return html.escape(words(rng, most))

    def some(part: str, most: int) -> str:
        items = range(rng.integers(2, most))
        return "".join(part.format(text(3), rng.choice(list(_SYMBOLS)), rng.integers(10**5)) for _ in items)

    def listing() -> str:
        lines = html.escape("\n".join(code(rng, int(rng.integers(6, 30)))), quote=False)
        lines = re.sub(r"\b(def|if|for|return|self|class|in)\b", rf"<b style='color:{accent}'>\1</b>", lines)
        return f"<pre style='{box}padding:6px'>{lines}</pre>"

    def picture() -> str:
        source, side = photos[rng.integers(len(photos))].resolve().as_uri(), rng.integers(24, 220)
        return f"<img src='{source}' width={side} style='float:left;margin:6px;border-radius:{radius}px'>"

    def shapes() -> str:
        curves = (
            f"<path d='M{' '.join(map(str, rng.integers(0, 130, 2)))}"
            f"C{' '.join(map(str, rng.integers(0, 200, 6)))}z' stroke='{ink}' fill='rgb{theme(rng)[3]}' "
            f"opacity='{rng.choice([0.6, 1])}' transform='translate({rng.integers(400)})'/>"
            for _ in range(rng.integers(3, 16))
        )
        return f"<svg width=600 height=150>{''.join(curves)}</svg>"

    shade = f"linear-gradient({rng.choice([180, 180, 90, 135])}deg,{accent},{rng.choice([surface, accent])})"
    cell = "<td style='border-bottom:1px solid #8888;padding:3px 9px'>"
    parts = [
        lambda: f"<p>{text(90)} <u style='color:{accent}'>{text(4)}</u> {text(40)}</p>",
        lambda: f"<h2>{text(6)}</h2><p>{text(60)}</p>",
        lambda: (
            f"<div style='background:{shade};padding:{rng.integers(4, 40)}px'>{some('{1} {0} ', 7)}</div>"
        ),
        lambda: some(f"<div style='{box}display:inline-block;margin:6px;padding:8px'>{{1}} {{0}}</div>", 12),
        lambda: f"<table style='{box}'>{some(f'<tr>{cell}{{1}} {{0}}{cell}{{2}}{cell}{{0}}', 14)}</table>",
        lambda: some("<p><input type=checkbox checked><input value='{0}'> <button>{0}</button></p>", 5),
        lambda: f"<ul>{some('<li>{0} {2}', 9)}</ul><progress value=0.4></progress><input type=range>",
        listing,
        picture,
        shapes,
    ]
    chosen = rng.choice(len(parts), 14, p=rng.dirichlet(np.full(len(parts), 0.7)))
    style = f"height:{height}px;overflow:hidden;padding:0 12px;background:{back};color:{ink};"
    style += f'font:{rng.integers(11, 18)}px/{rng.uniform(1.2, 1.7):.1f} "{family}"'
    return f"<div style='{style}'>{''.join(parts[x]() for x in chosen)}</div>"
