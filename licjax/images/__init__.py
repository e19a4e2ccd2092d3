"""Image files and arrays in, 8-bit upright pictures out, and back. Nothing here imports JAX."""

from licjax.images.arrays import as_picture
from licjax.images.formats import IMAGE_SUFFIXES
from licjax.images.limits import MAX_PIXELS, check_pixel_limit
from licjax.images.picture import Picture
from licjax.images.reading import read_picture, read_size
from licjax.images.writing import check_encodable, encode_picture

__all__ = [
    "IMAGE_SUFFIXES",
    "MAX_PIXELS",
    "Picture",
    "as_picture",
    "check_encodable",
    "check_pixel_limit",
    "encode_picture",
    "read_picture",
    "read_size",
]
