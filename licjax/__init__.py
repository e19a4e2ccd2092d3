"""Learned image compression in JAX.

>>> codec = licjax.load("photo")
>>> data = codec.compress(image, quality=60)
>>> array = codec.decompress(data)
"""

import importlib
from typing import TYPE_CHECKING, Any

from licjax.errors import LicjaxError

if TYPE_CHECKING:
    from licjax import functional
    from licjax.api.codec import Codec, load
    from licjax.api.evaluation import evaluate
    from licjax.api.sweep import sweep
    from licjax.api.training import train
    from licjax.checks.checking import check
    from licjax.training.config_files import load_config

__all__ = ["Codec", "LicjaxError", "check", "evaluate", "functional", "load", "load_config", "sweep", "train"]

_HOMES = {
    "Codec": "api.codec",
    "check": "checks.checking",
    "evaluate": "api.evaluation",
    "load": "api.codec",
    "load_config": "training.config_files",
    "sweep": "api.sweep",
    "train": "api.training",
}


def __getattr__(name: str) -> Any:
    # JAX takes a second to import, which `licjax --help` should not wait for.
    if name in _HOMES:
        return getattr(importlib.import_module(f"licjax.{_HOMES[name]}"), name)
    if name in ("entropy", "functional", "layers", "models", "quickstart", "shipped", "sweeps", "training"):
        return importlib.import_module(f"licjax.{name}")
    raise AttributeError(f"module 'licjax' has no attribute {name!r}")
