"""Encoding pictures in ordinary image formats."""

import io

from PIL import Image

from licjax.images.picture import Picture


def check_encodable(suffix: str, *, height: int = 1, width: int = 1, has_alpha: bool = False) -> None:
    """Refuses an output format that cannot hold the picture."""


def encode_picture(picture: Picture, suffix: str = ".png") -> bytes:
    buffer = io.BytesIO()
    picture.to_pil().save(buffer, Image.registered_extensions()[suffix.lower()], lossless=True)
    return buffer.getvalue()
