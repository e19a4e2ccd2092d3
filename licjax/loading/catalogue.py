"""Finds the weights that come with licjax, by name or fingerprint, and loads each when it is needed."""

import dataclasses
import functools
import json
from collections.abc import Iterator
from pathlib import Path

import safetensors

from licjax.codec.bundle import METADATA_KEY, SUFFIX, Bundle, read_bundle_file
from licjax.codec.container import FINGERPRINT_BYTES
from licjax.codec.definitions import BUILT_IN
from licjax.errors import LicjaxError

SHIPPED = Path(__file__).parent.parent / "weights"
DEFAULT_MODEL, LOSSLESS_MODEL = DEFAULTS = "photo", "lossless"
JPEG_MODEL = "jpeg"
_REPLACED = {DEFAULT_MODEL: ("photo1",), LOSSLESS_MODEL: ("lossless1",), "lee_context": ("lee_context1",)}
"""The earlier weights whose files each name also opens."""


def shipped_names() -> list[str]:
    """Lists the names, beginning with the two that most files need."""
    names = (path.stem for path in SHIPPED.glob("*" + SUFFIX))
    return sorted(names, key=lambda name: (name not in DEFAULTS, name))


def shipped_path(name: str) -> Path:
    return SHIPPED / (name + SUFFIX)


@functools.cache
def named_bundle(name: str) -> Bundle:
    if not (bundle := read_bundle_file(path := shipped_path(name))):
        raise LicjaxError(f"{path}: the file is damaged; install licjax again")
    return dataclasses.replace(bundle, definition=BUILT_IN)


@functools.cache
def stated_fingerprint(name: str) -> bytes:
    """Reads a fingerprint from the header alone, so that finding one model does not load them all."""
    with safetensors.safe_open(shipped_path(name), "numpy") as file:
        return bytes.fromhex(json.loads(file.metadata()[METADATA_KEY])["sha256"])[:FINGERPRINT_BYTES]


def shipped_name(fingerprint: bytes) -> str | None:
    return next((name for name in shipped_names() if stated_fingerprint(name) == fingerprint), None)


def shipped_bundle(fingerprint: bytes) -> Bundle:
    """Returns the shipped model that wrote a file with this fingerprint."""
    if (name := shipped_name(fingerprint)) is None:
        raise LicjaxError(
            f"wrong model: the file was written with model {fingerprint.hex()}, which does not come with "
            "this licjax; pass the model that compressed it (--model), or upgrade licjax"
        )
    return named_bundle(name)


def predecessors(bundle: Bundle) -> Iterator[Bundle]:
    """Yields the earlier weights whose files a shipped bundle also opens."""
    if bundle.path and bundle.path.resolve().parent == SHIPPED.resolve():
        yield from map(named_bundle, _REPLACED.get(bundle.path.stem, ()))
