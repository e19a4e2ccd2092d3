"""The codecs that are no paper's: `photo`, `lossless`, and the models that they replaced."""

from licjax.shipped.lossless.model import Lossless2
from licjax.shipped.photo.model import Photo2
from licjax.shipped.v1.lossless import Lossless
from licjax.shipped.v1.photo import Photo

__all__ = ["Lossless", "Lossless2", "Photo", "Photo2"]
