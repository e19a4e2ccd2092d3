"""Pictures from the objects that Python callers hold."""

import os

import numpy as np
from jaxtyping import Shaped
from PIL import Image

from licjax.errors import LicjaxError
from licjax.images.from_pillow import picture_from_pil
from licjax.images.limits import MAX_PIXELS, check_pixel_limit
from licjax.images.picture import Picture
from licjax.images.samples import picture_of


def as_picture(image: object, *, max_pixels: int = MAX_PIXELS, deep: bool = False) -> Picture:
    """Makes a Picture of a Pillow image, or of a NumPy or JAX array, without changing it.

    An array is uint8, and is [H, W] or [H, W, 1] for grey, [H, W, 2] for grey and alpha, [H, W, 3] for RGB,
    or [H, W, 4] for RGBA. With `deep` it may be uint16. The result may share memory with it.
    """
    if isinstance(image, Picture):
        check_pixel_limit(image.pixels.shape[0], image.pixels.shape[1], max_pixels)
        return image
    if isinstance(image, Image.Image):
        return picture_from_pil(image, max_pixels)
    if isinstance(image, str | os.PathLike):
        raise LicjaxError(f"{image}: this is a path, not an image; open it with PIL.Image.open")
    if not hasattr(image, "__array__"):
        raise LicjaxError(f"{type(image).__name__} is not an image; pass a uint8 array or a PIL image")
    array = np.asarray(image)
    is_deep = deep and array.dtype in ("<u2", ">u2")
    _check_layout(np.broadcast_to(np.uint8(0), array.shape) if is_deep else array)
    check_pixel_limit(array.shape[0], array.shape[1], max_pixels)
    return picture_of(array, 65535 if is_deep else 255)


def _check_layout(array: Shaped[np.ndarray, "..."]) -> None:
    shape = list(array.shape)
    if "float" in array.dtype.name:
        raise LicjaxError(
            f"the array is {array.dtype}, not uint8; for values in [0, 1], "
            "pass (image.clip(0, 1) * 255).round().astype('uint8')"
        )
    if array.dtype != np.uint8:
        raise LicjaxError(f"the array is {array.dtype}, not uint8; scale it to 0..255 and cast it to uint8")
    if array.ndim == 4:
        raise LicjaxError(f"shape {shape} looks like a batch; pass one [height, width, channels] image")
    if array.ndim == 3 and shape[2] > 4 and 1 <= shape[0] <= 4:
        raise LicjaxError(f"shape {shape} looks channels-first; pass image.transpose(1, 2, 0)")
    if array.ndim not in (2, 3) or (array.ndim == 3 and not 1 <= shape[2] <= 4):
        raise LicjaxError(f"shape {shape} is not an image; pass [height, width] or [height, width, 1 to 4]")
