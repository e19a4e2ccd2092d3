"""Reads image files and arrays as upright 8-bit pictures, and writes pictures. Nothing here imports JAX."""

from licjax.images.guards import MAX_PIXELS
from licjax.images.in_memory import as_picture
from licjax.images.picture import Picture
from licjax.images.reading import read_picture, read_size

__all__ = ["MAX_PIXELS", "Picture", "as_picture", "read_picture", "read_size"]
