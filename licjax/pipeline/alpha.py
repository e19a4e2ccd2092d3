"""Packs a picture's alpha: as one level, deflated, or coded by the shipped lossless model."""

import functools

import numpy as np

from licjax.codec.container import FINGERPRINT_BYTES, Reader, malformed, unknown_feature
from licjax.codec.sample_coder import SampleCoder
from licjax.coder import get_coder
from licjax.images.picture import Alpha
from licjax.loading.catalogue import LOSSLESS_MODEL, shipped_name, stated_fingerprint
from licjax.loading.sources import named_bundle
from licjax.models.capabilities import for_grey
from licjax.pipeline import deflate
from licjax.shipped import Lossless2

_MODELLED, _FLAT = b"\2", b"\3"
_WORTH_MODELLING = 100  # Bytes. Below that, there is too little to gain for the wait.


def pack(alpha: Alpha) -> bytes:
    if alpha.min() == alpha.max():
        return _FLAT + alpha[:1, :1].tobytes()
    deflated = deflate.pack(alpha)
    if len(deflated) < _WORTH_MODELLING:
        return deflated
    fingerprint = stated_fingerprint(LOSSLESS_MODEL)
    payload = _coder(fingerprint).encode(alpha[..., None]).payload
    return min(deflated, _MODELLED + fingerprint + payload, key=len)


def unpack(data: bytes, height: int, width: int) -> Alpha:
    reader = Reader(data)
    if (mode := reader.take(1)) == _FLAT:
        if len(data) != 2:
            raise malformed("its alpha channel does not fit the picture")
        return np.full((height, width), data[1], np.uint8)
    if mode != _MODELLED:
        return deflate.unpack(data, (height, width))
    return _coder(reader.take(FINGERPRINT_BYTES)).decode(reader.rest(), 0, (height, width, 1))[0][..., 0]


@functools.cache
def _coder(fingerprint: bytes) -> SampleCoder:
    name = shipped_name(fingerprint)
    if not name or not isinstance((bundle := named_bundle(name)).model, Lossless2):
        raise unknown_feature()
    return SampleCoder.of(for_grey(bundle.model), bundle.params(), get_coder("jax"))
