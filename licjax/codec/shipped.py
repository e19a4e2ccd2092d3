"""The models that come with licjax, each loaded when it is first needed."""

import functools

from licjax.codec.bundle import SHIPPED, SUFFIX, Bundle, read_bundle, shipped_names, stated_fingerprint
from licjax.codec.pipeline import Pipeline
from licjax.errors import LicjaxError


@functools.cache
def _bundle(name: str) -> Bundle:
    return read_bundle(SHIPPED / (name + SUFFIX))


def shipped_name(fingerprint: bytes) -> str | None:
    return next((name for name in shipped_names() if stated_fingerprint(name) == fingerprint), None)


def shipped_bundle(fingerprint: bytes) -> Bundle:
    """The shipped model that wrote a file with this fingerprint."""
    if (name := shipped_name(fingerprint)) is None:
        raise LicjaxError(
            f"wrong model: the file was written with model {fingerprint.hex()}, which does not come with "
            "this licjax; pass the model that compressed it (--model), or upgrade licjax"
        )
    return _bundle(name)


@functools.cache
def shipped_pipeline(fingerprint: bytes) -> Pipeline:
    return Pipeline(shipped_bundle(fingerprint))
