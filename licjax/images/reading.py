"""Reading image files."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from licjax.images.limits import MAX_PIXELS, check_pixel_limit
from licjax.images.picture import Picture

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".webp", ".avif", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".gif"}
)


def read_picture(path: Path, *, max_pixels: int = MAX_PIXELS) -> Picture:
    with Image.open(path) as image:
        return picture_from_pil(image, max_pixels)


def read_size(path: Path, *, max_pixels: int = MAX_PIXELS) -> tuple[int, int]:
    with Image.open(path) as image:
        check_pixel_limit(image.height, image.width, max_pixels)
        return image.height, image.width


def picture_from_pil(image: Image.Image, max_pixels: int) -> Picture:
    check_pixel_limit(image.height, image.width, max_pixels)
    image = ImageOps.exif_transpose(image)
    alpha = np.array(image.convert("RGBA"))[..., 3] if image.has_transparency_data else None
    pixels = np.array(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB"))
    return Picture(np.atleast_3d(pixels), alpha, image.info.get("icc_profile"))
