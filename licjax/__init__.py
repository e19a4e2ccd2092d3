"""Learned image compression in JAX.

>>> codec = licjax.load("photo")
>>> data = codec.compress(image, quality=60)
>>> array = codec.decompress(data)
"""

import importlib
from typing import TYPE_CHECKING, Any

from licjax.errors import LicjaxError

if TYPE_CHECKING:
    from licjax.codec import Codec, load

__all__ = ["Codec", "LicjaxError", "load"]


def __getattr__(name: str) -> Any:
    # JAX takes a second to import, which `licjax --help` should not wait for.
    if name in __all__:
        return getattr(importlib.import_module("licjax.codec"), name)
    raise AttributeError(f"module 'licjax' has no attribute {name!r}")
