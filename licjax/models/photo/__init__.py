"""The default model: a lapped transform codec with learned context, learned restoration and every rate."""

from licjax.models.photo.model import Photo

__all__ = ["Photo"]
