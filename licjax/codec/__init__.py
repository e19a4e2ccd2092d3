"""From pixels to a .lic file and back."""

from licjax.codec.codec import Codec, load

__all__ = ["Codec", "load"]
