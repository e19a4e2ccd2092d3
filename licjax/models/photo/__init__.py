"""The default model: a lapped transform codec with learned steps, context and restoration, at every rate."""

from licjax.models.photo.model import Photo2
from licjax.models.released.photo import Photo

__all__ = ["Photo", "Photo2"]
