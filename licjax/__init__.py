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
    from licjax.api.bundles import export, import_compressai
    from licjax.api.codec import Codec, load
    from licjax.api.doctor import doctor
    from licjax.api.evaluation import evaluate, report
    from licjax.api.file_coding import compress_files, decompress_files
    from licjax.api.info import info
    from licjax.api.sweep import sweep
    from licjax.api.training import train
    from licjax.api.verify import verify
    from licjax.checks.checking import check
    from licjax.training.config_files import load_config

_HOMES = {
    "api.bundles": ("export", "import_compressai"),
    "api.codec": ("Codec", "load"),
    "api.doctor": ("doctor",),
    "api.evaluation": ("evaluate", "report"),
    "api.file_coding": ("compress_files", "decompress_files"),
    "api.info": ("info",),
    "api.sweep": ("sweep",),
    "api.training": ("train",),
    "api.verify": ("verify",),
    "checks.checking": ("check",),
    "training.config_files": ("load_config",),
}
__all__ = ["Codec", "LicjaxError", "check", "functional", "load", "load_config"]
# Each of these does what a command does.
__all__ += ["compress_files", "decompress_files", "export", "import_compressai", "info", "verify"]
__all__ += ["doctor", "evaluate", "report", "sweep", "train"]


def __getattr__(name: str) -> Any:
    # JAX takes a second to import, which `licjax --help` should not wait for.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"licjax.{home}"), name)
    if name in ("entropy", "functional", "layers", "models", "quickstart", "shipped", "sweeps", "training"):
        return importlib.import_module(f"licjax.{name}")
    raise AttributeError(f"module 'licjax' has no attribute {name!r}")
