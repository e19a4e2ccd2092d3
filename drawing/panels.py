"""Windows of programs, terminals and pages of text, drawn with Pillow."""

from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from drawing.material import Colour, code, fonts, theme, words

_SIZE = (512, 768)


def panels(rng: np.random.Generator) -> Iterator[Image.Image]:
    while True:
        colours, path = theme(rng), fonts()[rng.integers(len(fonts()))].fname
        font = ImageFont.truetype(path, int(rng.integers(10, 20)), layout_engine=ImageFont.Layout.BASIC)
        icons = [_icon(rng, int(font.size) + 4) for _ in range(rng.integers(2, 24))]
        image, smooth = Image.new("RGB", _SIZE, colours[0]), rng.choice(["1", "L", "L", "L", "thirds"])
        for _ in range(rng.integers(2, 6)):
            window = _window(rng, colours, font, icons, smooth)
            left, top = (int(rng.integers(x - own + 1)) for x, own in zip(_SIZE, window.size, strict=True))
            shadow = Image.new("L", _SIZE)
            shadow.paste(int(rng.choice([0, 120])), (left, top, left + window.width, top + window.height))
            image.paste((0, 0, 0), mask=shadow.filter(ImageFilter.GaussianBlur(rng.uniform(2, 9))))
            image.paste(window, (left, top))
        yield image


def _window(
    rng: np.random.Generator,
    colours: tuple[Colour, ...],
    font: ImageFont.FreeTypeFont,
    icons: list[Image.Image],
    smooth: str,
) -> Image.Image:
    (back, surface, ink, accent), pitch = colours, int(font.size + rng.integers(3, 16))
    width, height = (int(rng.integers(side // 3, side)) for side in _SIZE)
    image, kind = Image.new("RGB", (width, height), surface), rng.choice(["code", "text", "list", "buttons"])
    draw, lines = ImageDraw.Draw(image), code(rng, height // pitch + 1)
    for row, share in enumerate(np.linspace(0, rng.choice([0, 0.6]), pitch)):
        draw.line(
            (0, row, width, row), tuple(round(x + share * (y - x)) for x, y in zip(accent, back, strict=True))
        )
    for top, line in zip(range(pitch + 2, height, pitch), lines, strict=False):
        if kind in ("code", "text"):
            text = line if kind == "code" else words(rng, 24)
            _write(image, (6, top), text, font, accent if rng.random() < 0.2 else ink, smooth)
            continue
        for left in range(4, width, 150):
            if kind == "buttons" or top // pitch % 2:
                outline = accent if kind == "buttons" else None
                draw.rounded_rectangle((left, top, left + 144, top + pitch - 2), 3, back, outline)
            icon = icons[rng.integers(len(icons))]
            image.paste(icon, (left + 2, top), icon)
            _write(image, (left + icon.width + 6, top), words(rng, 3)[:14], font, ink, smooth)
    draw.rectangle((0, 0, width - 1, height - 1), outline=ink)
    return image


def _write(
    image: Image.Image,
    place: tuple[int, int],
    text: str,
    font: ImageFont.FreeTypeFont,
    ink: Colour,
    smooth: str,
) -> None:
    if smooth != "thirds":
        draw = ImageDraw.Draw(image)
        draw.fontmode = smooth
        draw.text(place, text, ink, font)
        return
    # As on a liquid crystal screen, each colour has its own third of a pixel.
    box = (*place, max(image.width, place[0] + 1), place[1] + 2 * int(font.size))
    strip = image.crop(box)
    mask = Image.new("L", strip.size)
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    thirds = np.repeat(np.asarray(mask) / 255, 3, axis=1)
    cover = np.mean([np.roll(thirds, x, axis=1) for x in (-1, 0, 1)], axis=0).reshape(*mask.size[::-1], 3)
    image.paste(Image.fromarray(np.rint(strip + cover * (np.array(ink) - strip)).astype(np.uint8)), box)


def _icon(rng: np.random.Generator, side: int) -> Image.Image:
    image = Image.new("RGBA", (96, 96))
    draw = ImageDraw.Draw(image)
    for _ in range(rng.integers(1, 5)):
        shape = (draw.ellipse, draw.rectangle)[rng.integers(2)]
        shape(
            [*rng.integers(0, 45, 2).tolist(), *rng.integers(50, 96, 2).tolist()], theme(rng)[3], "black", 4
        )
    return image.resize((side, side), Image.Resampling.LANCZOS)
