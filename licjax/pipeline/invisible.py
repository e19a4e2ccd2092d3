"""Colours for the pixels that nobody sees, chosen to cost a lossy codec little."""

import numpy as np
from jaxtyping import UInt8
from PIL import Image

_HALVINGS = 4


def with_invisible_filled(
    pixels: UInt8[np.ndarray, "height width channels"], alpha: UInt8[np.ndarray, "height width"] | None
) -> UInt8[np.ndarray, "height width channels"]:
    """Where alpha is 0, the visible colours run on smoothly and then fade to one flat colour.

    A flat colour right up to the cut-out would cost an edge, and that edge would ring into what is seen.
    """
    if alpha is None or alpha.all():
        return pixels
    image = Image.fromarray(np.dstack([pixels, alpha]))
    return np.asarray(_filled(image, _HALVINGS))[..., :-1]


def _filled(image: Image.Image, halvings: int) -> Image.Image:
    visible = image.getchannel("A").point(lambda opacity: 255 * (opacity > 0))
    image.putalpha(visible)
    if halvings:
        # Pillow weighs by alpha as it shrinks.
        small = _filled(image.reduce(2), halvings - 1)
        result = small.resize(
            image.size, Image.Resampling.BILINEAR, (0, 0, image.width / 2, image.height / 2)
        )
    else:
        seen = np.asarray(image)[np.asarray(visible) > 0]
        result = Image.new(
            image.mode, image.size, tuple(map(int, seen.mean(axis=0))) if len(seen) else "black"
        )
    result.paste(image, mask=visible)
    return result
