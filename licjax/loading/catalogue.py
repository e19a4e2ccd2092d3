"""Finds the weights that come with licjax, by name or fingerprint, without loading them or JAX."""

import functools
import json
from pathlib import Path

import safetensors

from licjax.codec.container import BUNDLE_KEY, BUNDLE_SUFFIX, FINGERPRINT_BYTES

SHIPPED = Path(__file__).parent.parent / "weights"
DEFAULT_MODEL, LOSSLESS_MODEL = DEFAULTS = "photo", "lossless"
JPEG_MODEL = "jpeg"
REPLACED = {DEFAULT_MODEL: ("photo1",), LOSSLESS_MODEL: ("lossless1",), "lee_context": ("lee_context1",)}
"""The earlier weights whose files each name also opens."""
TUNINGS = {"photo": ("psnr", "perceptual"), "photo1": ("psnr",), "lee_context": ("psnr",)}
"""Of the weights of many rates. Each tuning has `LEVELS` rate levels."""
LEVELS = 991


def shipped_names() -> list[str]:
    """Lists the names, beginning with the two that most files need."""
    names = (path.stem for path in SHIPPED.glob("*" + BUNDLE_SUFFIX))
    return sorted(names, key=lambda name: (name not in DEFAULTS, name))


def shipped_path(name: str) -> Path:
    return SHIPPED / (name + BUNDLE_SUFFIX)


@functools.cache
def stated_fingerprint(name: str) -> bytes:
    """Reads a fingerprint from the header alone, so that finding one model does not load them all."""
    with safetensors.safe_open(shipped_path(name), "numpy") as file:
        return bytes.fromhex(json.loads(file.metadata()[BUNDLE_KEY])["sha256"])[:FINGERPRINT_BYTES]


def shipped_name(fingerprint: bytes) -> str | None:
    return next((name for name in shipped_names() if stated_fingerprint(name) == fingerprint), None)
