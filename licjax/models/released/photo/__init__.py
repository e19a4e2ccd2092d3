"""The model of the weights `photo1`."""

from licjax.models.released.photo.model import Photo

__all__ = ["Photo"]
