"""The codecs that are no paper's: `photo`, `lossless`, `jpeg`, and the models that they replaced."""

from licjax.shipped.jpeg.model import Jpeg
from licjax.shipped.lossless.model import Lossless2
from licjax.shipped.photo.model import Photo2
from licjax.shipped.v1.lossless import Lossless
from licjax.shipped.v1.photo import Photo

__all__ = ["Jpeg", "Lossless", "Lossless2", "Photo", "Photo2"]
