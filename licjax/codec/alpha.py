"""The alpha channel of a file: deflated, as one level, or coded by the shipped lossless model."""

import functools

import numpy as np
from jaxtyping import UInt8

from licjax.codec import attachments
from licjax.codec.bundle import LOSSLESS_MODEL, SHIPPED, SUFFIX, Bundle, predecessors, read_bundle
from licjax.codec.container import FINGERPRINT_BYTES, Reader, malformed, unknown_feature
from licjax.codec.layout import find_layout
from licjax.codec.payload import PayloadCoder
from licjax.codec.transforms import Verbatim
from licjax.coder import get_coder

_MODELLED, _FLAT = b"\2", b"\3"
_WORTH_MODELLING = 100  # Bytes. Below that, there is too little to gain for the wait.

Alpha = UInt8[np.ndarray, "height width"]


def pack(alpha: Alpha) -> bytes:
    if alpha.min() == alpha.max():
        return _FLAT + alpha[:1, :1].tobytes()
    deflated = attachments.pack_samples(alpha)
    if len(deflated) < _WORTH_MODELLING:
        return deflated
    fingerprint = _newest().fingerprint
    transforms, coder = _halves(fingerprint)
    payload = coder.encode(transforms.analyse(alpha[..., None], 0, 0), 0, *alpha.shape)
    return min(deflated, _MODELLED + fingerprint + payload, key=len)


def unpack(data: bytes, height: int, width: int) -> Alpha:
    reader = Reader(data)
    if (mode := reader.take(1)) == _FLAT:
        if len(data) != 2:
            raise malformed("its alpha channel does not fit the picture")
        return np.full((height, width), data[1], np.uint8)
    if mode != _MODELLED:
        return attachments.unpack_samples(data, (height, width))
    transforms, coder = _halves(reader.take(FINGERPRINT_BYTES))
    return transforms.synthesise(coder.decode(reader.rest(), 0, height, width), 0, (height, width, 1))[..., 0]


@functools.cache
def _newest() -> Bundle:
    return read_bundle(SHIPPED / (LOSSLESS_MODEL + SUFFIX))


@functools.cache
def _halves(fingerprint: bytes) -> tuple[Verbatim, PayloadCoder]:
    for bundle in (_newest(), *predecessors(_newest())):
        if bundle.fingerprint == fingerprint and Verbatim.serves(bundle.model):
            model, params = bundle.model.for_grey(), bundle.params()
            parts = model, params, find_layout(model, params)
            return Verbatim(*parts), PayloadCoder(*parts, get_coder("jax"))
    raise unknown_feature()
