"""Makes the JPEGs that `jpeg` trains on: photos through several encoders, qualities and samplings."""

import io
import tempfile
from pathlib import Path

import jpeglib
import numpy as np
from PIL import Image, ImageFilter, JpegPresets

from licjax.shipped.jpeg.surroundings import ZIGZAG, Plane

_SIDE = 384
_SAMPLINGS = {"4:2:0": 0.55, "4:2:2": 0.2, "4:4:4": 0.2, "4:4:0": 0.05}
_PHOTOSHOP = [preset["quantization"] for preset in JpegPresets.presets.values()]


def random_jpeg(photo: Image.Image, rng: np.random.Generator) -> list[Plane]:
    """Returns the components of a JPEG of a random part of the photo."""
    image = _as_taken(photo, rng)
    quality = int(
        rng.choice([rng.integers(25, 70), rng.integers(70, 90), rng.integers(90, 101)], p=[0.15, 0.5, 0.35])
    )
    sampling, encoder = rng.choice(list(_SAMPLINGS), p=list(_SAMPLINGS.values())), rng.random()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "photo.jpg")
        if encoder < 0.12 or sampling == "4:4:0":  # mozjpeg has its own tables, and trellis quantisation.
            with jpeglib.version("mozjpeg403" if rng.random() < 0.7 else "9e"):
                other = jpeglib.from_spatial(np.array(image))
                other.samp_factor = str(sampling)
                other.write_spatial(path, qt=quality)
        elif encoder < 0.14:
            image.save(path, quality=quality, keep_rgb=True)
        elif encoder < 0.35:
            image.save(path, qtables=_other_tables(rng), subsampling=str(sampling))
        else:
            image.save(path, quality=quality, subsampling=str(sampling))
        return planes_of(path)


def planes_of(path: str) -> list[Plane]:
    """Reads a colour JPEG whose sides are multiples of 16."""
    read = jpeglib.read_dct(path)
    return [
        Plane(
            blocks.reshape(*blocks.shape[:2], 64)[..., ZIGZAG],
            read.qt[table].ravel()[ZIGZAG].astype(np.int16),
        )
        for blocks, table in zip((read.Y, read.Cb, read.Cr), read.quant_tbl_no, strict=True)
    ]


def _as_taken(photo: Image.Image, rng: np.random.Generator) -> Image.Image:
    """Crops and turns a photo. Some become soft, noisy or sharpened, as in a camera, or a JPEG first."""
    kind = rng.random()
    zoom = rng.uniform(1.1, 2.5) if kind < 0.25 else rng.uniform(0.6, 1) if kind < 0.35 else 1.0
    size = [min(int(side * zoom), _SIDE) // 16 * 16 for side in photo.size]
    left, top = (
        int(rng.integers(int(side - x / zoom) + 1)) for side, x in zip(photo.size, size, strict=True)
    )
    box = left, top, left + size[0] / zoom, top + size[1] / zoom
    image = photo.resize((size[0], size[1]), Image.Resampling.LANCZOS, box)
    image = image.transpose(Image.Transpose(turn)) if (turn := int(rng.integers(8))) < 7 else image
    if kind < 0.2:
        grain = rng.standard_normal((image.height + 1, image.width + 1, 3), np.float32)
        for _ in range(2):
            grain = (grain + rng.random() * np.roll(grain, 1, 0)).swapaxes(0, 1)
        grain = grain[1:, 1:, :1] + 0.5 * rng.random() * grain[1:, 1:]
        noisy = np.asarray(image) + rng.uniform(0, 1.7) ** 2 * grain
        image = Image.fromarray(np.rint(noisy).clip(0, 255).astype(np.uint8))
    if rng.random() < 0.15:
        image = image.filter(ImageFilter.UnsharpMask(rng.uniform(0.5, 2), int(rng.integers(30, 150)), 0))
    if rng.random() < 0.1:
        image.save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 98)))
        left, top = map(int, rng.integers(16, size=2) * (rng.random() < 0.7))
        image = Image.open(file).crop((left, top, left + image.width - 16, top + image.height - 16))
    return image.convert("L").convert("RGB") if rng.random() < 0.02 else image


def _other_tables(rng: np.random.Generator) -> list[list[int]]:
    """Draws Photoshop's tables, or smooth ones such as cameras have."""
    if rng.random() < 0.4:
        return _PHOTOSHOP[rng.integers(len(_PHOTOSHOP))]  # type: ignore[return-value]
    radius, least = np.hypot(*np.indices((8, 8))).ravel() / 10, np.exp(rng.uniform(0, 2.2))
    rises = (rng.uniform(0, 10) * radius ** rng.uniform(0.8, 2) for _ in range(2))
    return [np.rint(least * (1 + x)).clip(1, 255).astype(int).tolist() for x in rises]
